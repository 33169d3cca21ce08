// Showing text and code. Whatever a model or a user wrote enters the page as a text node.

function add(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

// One rule colours Python and the languages that resemble C. It runs when an example is opened,
// since colouring every program in advance would make the file several times larger.
const KEYWORDS = `and as assert async await break case catch class const continue def del elif else enum except
  False false finally fn for from func function global if impl import in is lambda let match mut new None nonlocal not null
  or pass private pub public raise return static struct throw True true try use var void while with yield`.split(/\s+/);
const TOKENS = new RegExp([
  /(?<string>"""[^]*?"""|'{3}[^]*?'{3}|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')/.source,
  /(?<comment>#(?!include|\[).*|(?<=^[ \t]*|[;{}][ \t]*)\/\/.*)/.source,
  /(?<digits>\b\d[\w.]*)/.source,
  `(?<keyword>\\b(?:${KEYWORDS.join("|")})\\b)`,
].join("|"), "gm");

function addCode(parent, code) {
  const block = add(parent, "pre");
  let done = 0;
  for (const match of code.matchAll(TOKENS)) {
    block.append(code.slice(done, match.index));
    add(block, "span", match[0], Object.keys(match.groups).find((kind) => match.groups[kind]));
    done = match.index + match[0].length;
  }
  block.append(code.slice(done));
  return block;
}

// Show a text in which code may stand in fences, or may be all that there is.
function addMarkdown(parent, text) {
  const parts = text.split(/^[ \t]*(```.*)\n?/m);
  if (parts.length === 1 && /^(def|class|import|from \S+ import|#include|fn) /m.test(text)) return addCode(parent, text);
  for (let at = 0; at < parts.length; at += 2) {
    if (at % 4) addCode(parent, parts[at].trimEnd()).title = parts[at - 1].slice(3);
    else if (parts[at].trim()) add(parent, "div", parts[at].trim(), "prose");
  }
}

function addPlain(parent, text) {
  add(parent, "pre", text);
}

function addSection(parent, heading, text, show = addMarkdown) {
  if (!text) return;
  add(parent, "h4", heading);
  show(parent, text);
}
