// A list of cards under a form of filters. The filters and the open cards are kept in the browser's
// history, so that Back and Reload return to the same place.

const PAGE = 20;

class Browser {
  // `find(filters)` returns the items to show and a line that counts them.
  // `title(summary, item, filters)` and `body(card, item, filters)` fill an item's card.
  constructor(root, { find, title, body }) {
    Object.assign(this, { root, find, title, body });
    [this.form, this.list, this.more, this.all] = ["form", ".list", ".more", ".all"].map((one) => root.querySelector(one));
    this.initial = this.filters();
    this.form.addEventListener("submit", (event) => event.preventDefault());
    this.form.addEventListener("input", () => this.show({ filters: { ...this.filters(), only: "" } }));
    this.more.addEventListener("click", () => this.extend(5 * PAGE));
    this.list.addEventListener("toggle", () => this.remember(), true);
    this.all.addEventListener("click", () => this.go({ only: "" }));
    addEventListener("popstate", () => this.restore());
    addEventListener("pageshow", () => this.restore());
  }

  static contents(root) {
    return JSON.parse(root.querySelector("script").textContent);
  }

  filters() {
    return Object.fromEntries(new FormData(this.form));
  }

  // The filters, the length of the list, and the numbers of the cards that are open.
  view() {
    const cards = [...this.list.children];
    return { filters: this.shown, length: cards.length, open: cards.flatMap((card, number) => (card.open ? [number] : [])) };
  }

  // A jump to a heading makes a history entry without a view, and leaves the list as it is.
  restore() {
    const view = history.state?.[this.root.id] ?? (this.shown ? this.view() : {});
    if (JSON.stringify(view) !== JSON.stringify(this.view())) this.show(view);
    else this.remember();
  }

  remember() {
    for (const [name, value] of Object.entries(this.shown)) {
      const control = this.form.elements[name];
      if (control && control.value !== value) control.value = value;
    }
    const view = this.view();
    // Safari limits how often the history may be written.
    if (JSON.stringify(view) !== JSON.stringify(history.state?.[this.root.id])) {
      history.replaceState({ ...history.state, [this.root.id]: view }, "");
    }
  }

  // Follow a link: change some filters, in a step that Back undoes.
  go(changes) {
    this.remember();
    history.pushState(history.state, "");
    this.show({ filters: { ...this.shown, ...changes }, open: changes.only ? [0] : [] });
    this.root.scrollIntoView();
  }

  show({ filters = this.initial, length = PAGE, open = [] }) {
    this.shown = filters;
    [this.items, this.root.querySelector("output").textContent] = this.find(filters);
    this.all.hidden = !filters.only;
    this.list.replaceChildren();
    this.extend(Math.max(length, PAGE), open);
  }

  extend(count, open = []) {
    const start = this.list.children.length;
    for (const item of this.items.slice(start, start + count)) {
      const card = add(this.list, "details");
      const summary = add(card, "summary");
      const fill = () => card.children.length === 1 && this.body(add(card, "div"), item, this.shown);
      this.title(summary, item, this.shown);
      summary.addEventListener("click", fill);
      card.addEventListener("toggle", fill);
      if (open.includes(this.list.children.length - 1)) summary.click();
    }
    this.more.hidden = this.items.length <= start + count;
    this.remember();
  }
}

// Return a test of whether a lower-case text has all the words and "quoted phrases" of a query.
function matcher(query) {
  const terms = [...query.toLowerCase().matchAll(/["“]([^"”]+)["”]?|[^\s"“”]+/g)].map((match) => flat(match[1] ?? match[0]));
  return (text) => terms.every((term) => text.includes(term));
}

function flat(...texts) {
  return texts.join(" ").toLowerCase().replace(/\s+/g, " ");
}

// Add an option for each name, and hide a menu that leaves nothing to choose.
function offer(menu, names) {
  for (const name of new Set(names)) if (name) add(menu, "option", name).value = name;
  menu.hidden = new Set(names).size < 2;
}
