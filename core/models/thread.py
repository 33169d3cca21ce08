"""The one thread on which a process loads and runs its generating and embedding models.

Every thread that calls torch gets OpenMP workers of its own. Once there are more workers than
cores, GNU OpenMP puts them to sleep after each operation, even if only one set is in use. On two
cores, that made generation 2.7 times as slow.
"""

from concurrent.futures import ThreadPoolExecutor

MODEL_THREAD = ThreadPoolExecutor(1, "models")
