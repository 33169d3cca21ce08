"""Assigning texts to the ten task categories of SCoder's paper, by embedding similarity."""

from collections.abc import Callable, Sequence

from core.models.embedding import Vectors
from core.models.embedding.neighbours import nearest

CATEGORIES = {
    "algorithms": "Algorithms and data structures: sorting, searching, lists, strings, graphs.",
    "mathematics": "Mathematics: arithmetic, number theory, algebra, geometry, numerical methods.",
    "databases": "Databases and SQL: tables, queries, joins, schemas, transactions.",
    "systems": "System design: classes, architecture, services, queues, scheduling, configuration.",
    "security": "Security and cryptography: passwords, permissions, hashes, ciphers, validation.",
    "performance": "Performance: making code faster, saving memory, caching, concurrency.",
    "web": "The web: HTTP requests, URLs, APIs, HTML, servers and browsers.",
    "domains": "Special domains: finance, physics, biology, geography, games, calendars, business.",
    "interfaces": "User interfaces and applications: windows, forms, menus, layout, graphics.",
    "data science": "Data science and machine learning: statistics, data frames, models, plots.",
}


def categorize(texts: Sequence[str], embed: Callable[[Sequence[str]], Vectors]) -> list[str]:
    """Return, for each text, the name of the category whose description is nearest to it."""
    _, rows = nearest(embed(list(CATEGORIES.values())), embed(texts), 1)
    names = list(CATEGORIES)
    return [names[row] for (row,) in rows]
