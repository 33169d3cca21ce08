// The browser of training examples, with each one's way back to its seed.

function browseSamples(root) {
  const drawn = [];
  const known = [];
  const origin = (sample) => [sample.arm, sample.operation || "given"].filter(Boolean).join(", ");
  const terms = document.querySelectorAll(`#${root.id}-labels .reasons dt`);
  const reasons = new Map([...terms].map((term) => [term.textContent, term.nextElementSibling.textContent]));
  for (const { arm, samples, relatives } of Browser.contents(root)) {
    const family = new Map();
    for (const sample of [...relatives, ...samples]) {
      Object.assign(sample, { arm, family, place: `${known.length}`, fate: sample.reason || "kept" });
      const labels = [sample.fate, sample.reason && "dropped", origin(sample), sample.id];
      sample.searched = flat(...labels, sample.instruction, sample.snippet, sample.response, sample.tests, sample.detail);
      known.push(sample);
      if (!family.has(sample.id) || sample.fate === "kept") family.set(sample.id, sample);
    }
    drawn.push(...samples);
  }
  const menus = ["arm", "operation", "fate"];
  for (const key of menus) offer(root.querySelector(`[name=${key}]`), drawn.map((sample) => sample[key]));

  function find(filters) {
    if (known[filters.only]) return [[known[filters.only]], "One example, whatever the filters."];
    const matches = matcher(filters.search);
    const found = drawn.filter((one) => menus.every((key) => !filters[key] || one[key] === filters[key]) && matches(one.searched));
    return [found, `${found.length} of the ${drawn.length} drawn`];
  }

  function title(summary, sample) {
    if (sample.response !== undefined || sample.reason) add(summary, "b", sample.fate, sample.reason ? "bad" : "good");
    add(summary, "small", ` ${origin(sample)} `);
    add(summary, "span", (sample.instruction || sample.snippet || sample.detail || "").slice(0, 200));
  }

  function body(card, sample) {
    const scores = Object.entries(sample.scores || {}).map(([name, value]) => `${name} ${+Number(value).toPrecision(3)}`);
    add(card, "small", [sample.id, `generation ${sample.generation}`, ...scores].join(" · "));
    addSection(card, "Instruction", sample.instruction);
    addSection(card, "Snippet", sample.snippet, addCode);
    addSection(card, "Response", sample.response);
    addSection(card, "Tests", sample.tests, addCode);
    if (sample.reason) add(card, "h4", `Dropped: ${sample.reason}`);
    if (sample.detail) addPlain(card, sample.detail);
    if (reasons.has(sample.reason)) add(card, "p", reasons.get(sample.reason), "note");
    if (sample.rival) addLinks(add(card, "p"), "Dropped in favour of ", [sample.rival], sample.family);
    if (!sample.parents) return;
    add(card, "h4", "The way back to its seed");
    addLineage(add(card, "ol", "", "lineage"), sample);
  }

  // Each step shows the first parent, and links to all parents.
  function addLineage(list, sample) {
    const visited = new Set();
    for (let child = sample; child?.parents && !visited.has(child); child = child.family.get(child.parent_ids[0])) {
      visited.add(child);
      const step = add(list, "li");
      addLinks(add(step, "small"), `${child.operation || "made"} from `, child.parent_ids, child.family);
      const first = child.family.get(child.parent_ids[0]);
      if (!first) add(step, "div", "The page does not go further back.", "note cut");
      else (first.snippet ? addCode : addMarkdown)(step, first.snippet || first.instruction || "");
      if (first && !first.parents) add(step, "div", "This is a seed.", "note");
    }
  }

  function addLinks(parent, lead, ids, family) {
    parent.append(lead);
    for (const [number, id] of ids.entries()) {
      if (number) parent.append(", ");
      if (family.has(id)) add(parent, "button", id, "link").onclick = () => browser.go({ only: family.get(id).place });
      else parent.append(`${id} (not on this page)`);
    }
  }

  const browser = new Browser(root, { find, title, body });
}

document.querySelectorAll("[data-shows=samples]").forEach(browseSamples);
