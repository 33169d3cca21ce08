"""Running programs against their tests, in parallel and in the sandbox."""
