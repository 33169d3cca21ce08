"""How to compile and run each of MultiPL-E's languages, with the tools found on this machine."""

import os
import shutil
import subprocess
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator

from core import sandbox
from core.errors import UserError
from core.system.hashing import digest
from eval.execution.workers import Harness, Worker

_SHORT = {"javascript": "js", "rust": "rs"}  # `synth.language` takes both spellings too.
Name = Annotated[
    Literal["cpp", "java", "js", "php", "rs", "swift"],
    BeforeValidator(lambda name: _SHORT.get(str(name), name)),
]
_JARS = ("/usr/share/java/javatuples.jar", "/usr/multiple/javatuples-1.2.jar")
# The runtimes' configuration in /etc, which must be visible in the sandbox.
_ETC_PATTERNS = ("php*", "java*")
_TRIAL_WORD = "it works"


@dataclass(frozen=True, kw_only=True)
class Language:
    """How to build and run a program in one language.

    The commands may hold placeholders: JAR for the path of javatuples, and MEGABYTES (in `run`) for
    the memory limit.
    """

    title: str  # the name used in prompts and messages
    fence: str  # the language tag of a Markdown code block
    file: str  # the name of the source file
    build: tuple[str, ...] = ()
    run: tuple[str, ...] = ("./main",)
    # Whether the memory limit is passed as a flag, for a runtime that reserves far more address
    # space than it uses.
    limits_itself: bool = False
    prints: str  # a statement that prints WORD, which is inserted after the last test
    closing_braces: int = 0  # how many closing braces follow the last test
    smallest: str = ""  # a minimal program, used to check that the tools work
    package: str  # the Debian packages that provide the tools


# These flags make the JVM start quickly, and without a thread for every core of a large machine.
_JVM = ("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
LANGUAGES: dict[Name, Language] = {
    "cpp": Language(
        title="C++",
        fence="cpp",
        file="main.cpp",
        build=("g++", "-std=c++17", "-o", "main", "main.cpp"),
        prints='__builtin_puts("WORD");',
        closing_braces=1,
        smallest="#include<bits/stdc++.h>\nint main() {}",
        package="g++",
    ),
    "java": Language(
        title="Java",
        fence="java",
        file="Problem.java",
        build=(
            "javac",
            *(f"-J{flag}" for flag in _JVM),
            "-encoding",
            "UTF8",
            "-cp",
            "JAR",
            "Problem.java",
        ),
        run=("java", *_JVM, "-XmxMEGABYTESm", "-ea", "-cp", ".:JAR", "Problem"),
        limits_itself=True,
        prints='System.out.println("WORD");',
        closing_braces=2,
        smallest="import org.javatuples.*; class Problem {public static void main(String[] a) {}}",
        package="default-jdk-headless libjavatuples-java",
    ),
    "js": Language(
        title="JavaScript",
        fence="javascript",
        file="main.js",
        build=("node", "--check", "main.js"),
        run=("node", "--max-old-space-size=MEGABYTES", "main.js"),
        limits_itself=True,
        prints=';require("node:fs").writeSync(1, "WORD");',
        package="nodejs",
    ),
    "php": Language(
        title="PHP",
        fence="php",
        file="main.php",
        build=("php", "-l", "main.php"),
        run=("php", "-d", "memory_limit=-1", "main.php"),
        # The word is split in two, since PHP prints any source after a closing tag verbatim.
        prints=";echo 'HALF' . 'REST';",
        smallest="<?php",
        package="php-cli",
    ),
    "rs": Language(
        title="Rust",
        fence="rust",
        file="main.rs",
        build=("rustc", "-o", "main", "main.rs"),
        prints='println!("WORD");',
        closing_braces=1,
        smallest="fn main() {}",
        package="rustc",
    ),
    "swift": Language(
        title="Swift",
        fence="swift",
        file="main.swift",
        build=("swiftc", "-o", "main", "main.swift"),
        prints='print("WORD")',
        package="swiftlang",
    ),
}


@dataclass(frozen=True)
class Toolchain:
    """A language whose commands point to this machine's tools, and the harness that runs them."""

    language: Language
    harness: Harness

    def execute(
        self,
        source: str,
        word: str,
        seconds: float,
        memory_gb: float,
        worker: Worker,
        kept: int = 400,
    ) -> tuple[str, str]:
        """Build and run `source`, and return its status and the last `kept` characters of output.

        A statement that prints `word` is inserted after the tests. The program passes only if it
        gets that far.
        """
        language, end = self.language, len(source)
        for _ in range(language.closing_braces):
            end = source.rfind("}", 0, end)
        prints = language.prints.replace("WORD", word)
        prints = prints.replace("HALF", word[:4]).replace("REST", word[4:])
        megabytes = str(round(memory_gb * 1024))
        status, output = worker.ask(
            {
                "files": {language.file: f"{source[:end]}\n{prints}\n{source[end:]}"},
                "build": list(language.build),
                "run": [part.replace("MEGABYTES", megabytes) for part in language.run],
                "last_word": word,
                "seconds": seconds,
                "memory_gb": None if language.limits_itself else memory_gb,
                "kept": kept,
            }
        )
        return status, output


def toolchain(name: Name) -> Toolchain:
    """Return a language's toolchain, or raise UserError if it does not work in the sandbox.

    A minimal program is run first, so that a missing tool is never mistaken for a wrong solution.
    """
    return _checked_toolchain(name, os.environ.get("PATH", ""), os.environ.get("CLASSPATH", ""))


@cache
def _checked_toolchain(name: Name, _path: str, classpath: str) -> Toolchain:
    """Find and test the tools. `_path` is unused, but makes the cache depend on PATH."""
    language = LANGUAGES[name]
    remedy = f"On Debian: apt install {language.package}"
    tools = {}
    for tool in {*language.build[:1], language.run[0]} - {"./main"}:
        if not (path := _real_tool(tool)):
            raise UserError(
                f"MultiPL-E in {language.title} needs {tool}, which is not on PATH.\n{remedy}"
            )
        tools[tool] = path
    jars = [
        Path(candidate)
        for candidate in (*classpath.split(":"), *_JARS)
        if "javatuples" in candidate
    ]
    jar = next((candidate.resolve() for candidate in jars if candidate.is_file()), None)
    if name == "java" and not jar:
        raise UserError(f"MultiPL-E in Java needs javatuples.jar, on CLASSPATH.\n{remedy}")

    def with_paths(command: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(tools.get(part) or part.replace("JAR", str(jar))) for part in command)

    shown = sandbox.parts_of(*(str(path.resolve().parents[1]) for path in tools.values()))
    shown += [
        *(path for pattern in _ETC_PATTERNS for path in Path("/etc").glob(pattern)),
        *filter(None, [jar]),
    ]
    versions = [_output_of(str(path), "--version") for _, path in sorted(tools.items())]
    harness = Harness("commands", shown=tuple(shown), tools=digest(versions, repr(language)))
    located = Toolchain(
        replace(language, build=with_paths(language.build), run=with_paths(language.run)), harness
    )
    worker = Worker(harness)
    try:
        status, output = located.execute(language.smallest, _TRIAL_WORD, 60, 4, worker)
    finally:
        worker.close()
    if status != "pass":
        raise UserError(
            f"{language.title} does not work in the sandbox: {output or status}\n{remedy}"
        )
    return located


def _real_tool(name: str) -> Path | None:
    """Return the path of the executable behind `name`, or None if it is not on PATH.

    rustup's `rustc` is only a proxy, which finds the compiler through files that the sandbox hides.
    """
    if not (path := shutil.which(name)):
        return None
    if name == "rustc" and (root := _output_of(path, "--print", "sysroot")):
        return Path(root, "bin/rustc")
    # swiftc is a symlink to a driver that acts on the name it is called by, so it is not resolved.
    return Path(path) if name == "swiftc" else Path(path).resolve()


def _output_of(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()
