"""The demo's programs in Rust, so that `synth.language` can be tried without a real teacher.

The simulated teacher's rules read and write Python. Its prompts and responses are translated line
by line.
"""

import re

# What the first message of a prompt holds if the run's language is Rust.
SIGNS = ("language is always Rust", "You write tests in Rust", "```rust\nfn solve(mut xs")
_STEPS = {
    "sorted(xs)": "xs.sort();",
    "sorted(xs, reverse=True)": "xs.sort_by_key(|x| -x);",
    "sorted(xs, key=abs)": "xs.sort_by_key(|x| x.abs());",
    "xs[::-1]": "xs.reverse();",
    "xs[1:]": "xs.drain(..xs.len().min(1));",
    "xs[:-1]": "xs.pop();",
    "xs[:6]": "xs.truncate(6);",
    "xs[-6:]": "xs.drain(..xs.len().saturating_sub(6));",
    "xs[::2]": "xs = xs.into_iter().step_by(2).collect();",
    "xs[1:] + xs[:1]": "if !xs.is_empty() { xs.rotate_left(1); }",
    "xs[-1:] + xs[:-1]": "if !xs.is_empty() { xs.rotate_right(1); }",
    "xs * 2": "xs = xs.repeat(2);",
    "xs + xs[::-1]": "xs.extend(xs.clone().into_iter().rev());",
    "list(dict.fromkeys(xs))": "let mut v = vec![]; "
    "xs.retain(|x| !v.contains(x) && { v.push(*x); true });",
    "[x for x in xs if x]": "xs.retain(|x| *x != 0);",
    "[x for x in xs if x % 2 == 0]": "xs.retain(|x| x % 2 == 0);",
    "[x for x in xs if x % 2]": "xs.retain(|x| x % 2 != 0);",
    "[x for x in xs if x > 0]": "xs.retain(|x| *x > 0);",
    "[x for x in xs if x < 9]": "xs.retain(|x| *x < 9);",
    "[x + 1 for x in xs]": "for x in &mut xs { *x += 1; }",
    "[x - 3 for x in xs]": "for x in &mut xs { *x -= 3; }",
    "[x * 2 for x in xs]": "for x in &mut xs { *x *= 2; }",
    "[x * 3 for x in xs]": "for x in &mut xs { *x *= 3; }",
    "[x // 2 for x in xs]": "for x in &mut xs { *x = x.div_euclid(2); }",
    "[x * x for x in xs]": "for x in &mut xs { *x *= *x; }",
    "[-x for x in xs]": "for x in &mut xs { *x = -*x; }",
    "[abs(x) for x in xs]": "for x in &mut xs { *x = x.abs(); }",
    "[x % 7 for x in xs]": "for x in &mut xs { *x = x.rem_euclid(7); }",
    "[min(x, 5) for x in xs]": "for x in &mut xs { *x = 5.min(*x); }",
    "[x + i for i, x in enumerate(xs)]": "for (i, x) in (0..).zip(&mut xs) { *x += i; }",
    "xs + [sum(xs)]": "xs.push(xs.iter().sum());",
    "xs + [len(xs)]": "xs.push(xs.len() as i64);",
}
_RUST = {
    "```python": "```rust",
    "def solve(xs):": "fn solve(mut xs: Vec<i64>) -> Vec<i64> {",
    "def solve(xs)": "fn solve(mut xs: Vec<i64>) -> Vec<i64>",  # the teacher's syntax error
    "    return xs": "    xs\n}",
    **{f"    xs = {python}": f"    {rust}" for python, rust in _STEPS.items()},
}
_PYTHON = {rust: python for python, rust in _RUST.items()}


def from_python(text: str) -> str:
    """Return a response with its Python code and assertions in Rust."""
    text = re.sub(r"assert solve\((.*)\) == (.*)", r"assert_eq!(solve(vec!\1), \2);", text)
    return "\n".join(_RUST.get(line, line) for line in text.split("\n"))


def to_python(text: str) -> str:
    """Return a prompt with the lines that the teacher's rules look for in Python."""
    return "\n".join(_PYTHON.get(line, line) for line in text.split("\n"))
