// The browser of benchmark tasks, which shows two models' programs side by side.

function browseTasks(root) {
  const { models, scores, tasks, left_out: leftOut } = Browser.contents(root);
  const DETAILS = { test: "Test", input: "Input", expected: "Expected", actual: "Got", error: "Error" };
  const spoken = (status) => status.replaceAll("_", " ");
  const failures = tasks.flatMap((task) => task.attempts.flat().map((attempt) => attempt.status));
  for (const status of new Set(failures)) {
    if (status !== "pass") add(root.querySelector("[name=outcome]"), "option", `failed: ${spoken(status)}`).value = status;
  }

  // Return how one model did on a task, over all seeds and samples.
  function result(task, model, score) {
    const attempts = task.attempts[model] ?? [];
    const passes = (attempt) => attempt[scores[score][1]];
    const count = (some) => some.reduce((sum, attempt) => sum + attempt.count, 0);
    const [right, wrong] = [attempts.filter(passes), attempts.filter((attempt) => !passes(attempt))];
    const [passed, of] = [count(right), count(attempts)];
    const text = of > 1 ? `passed ${passed} of ${of}` : passed ? "passed" : of ? spoken(wrong[0].status) : "not scored";
    return { name: models[model], right, wrong, of, rate: passed / of, text, tone: wrong.length ? (passed ? "" : "bad") : "good" };
  }

  const sides = (task, { model, other, score }) => [model, other].filter(Boolean).map((one) => result(task, one, score));

  function textsOf({ name, text, right, wrong }) {
    const failures = wrong.flatMap((one) => ["failed", one.status, spoken(one.status), one.error]);
    return [`${name}: ${text}`, ...failures, ...[...right, ...wrong].map((one) => one.program)];
  }

  function find(filters) {
    const matches = matcher(filters.search);
    const scored = tasks.filter((task) => task.benchmark === scores[filters.score][0] && task.attempts[filters.model].length);
    const tests = {
      "": () => true,
      won: (ours, theirs) => (theirs ? ours.rate > theirs.rate : ours.right.length),
      lost: (ours, theirs) => (theirs ? ours.rate < theirs.rate : ours.wrong.length),
      differ: (ours, theirs) => tests.won(ours, theirs) || tests.lost(ours, theirs),
      failed: (ours) => ours.wrong.length,
    };
    const test = tests[filters.outcome] ?? ((ours) => ours.wrong.some((attempt) => attempt.status === filters.outcome));
    const found = scored.filter((task) => {
      const both = sides(task, filters);
      return test(...both) && matches(flat(task.id, task.problem, ...both.flatMap(textsOf)));
    });
    const counted = (name) => scored.filter((task) => tests[name](...sides(task, filters))).length;
    const tally = filters.other ? ` ${models[filters.model]} won ${counted("won")} and lost ${counted("lost")}.` : "";
    const rest = leftOut ? ` The page leaves out ${leftOut} tasks of the study, which programs.jsonl has.` : "";
    return [found, `${found.length} of ${scored.length} tasks.${tally}${rest}`];
  }

  function title(summary, task, filters) {
    add(summary, "b", task.id);
    for (const side of sides(task, filters)) add(summary, "span", ` · ${side.name}: ${side.text}`, side.tone);
  }

  function body(card, task, filters) {
    addSection(card, "Task", task.problem, /^\s*(def|class|import|from|"""|\/\/|#|<\?)/.test(task.problem) ? addCode : addMarkdown);
    const [both, columns] = [sides(task, filters), add(card, "div", "", "sides")];
    for (const side of both) {
      const column = add(columns, "div");
      add(column, "h3", `${side.name}: ${side.text}`, side.tone);
      // The program that explains the difference comes first.
      const leads = both.some((other) => side.rate > other.rate);
      for (const attempt of leads ? [...side.right, ...side.wrong] : [...side.wrong, ...side.right]) {
        const passed = side.right.includes(attempt);
        if (side.of > 1) add(column, "h4", `${passed ? "passed" : spoken(attempt.status)} (${attempt.count}), as with seed ${attempt.seed}`);
        if (attempt.program === undefined) add(column, "p", "The run's folder has no programs.jsonl. Run it again with from=FOLDER to get one.", "note");
        else addCode(column, attempt.program || "(nothing)");
        for (const key in passed ? {} : DETAILS) addSection(column, DETAILS[key], attempt[key], key === "error" ? addPlain : addCode);
      }
    }
  }

  const browser = new Browser(root, { find, title, body });
  for (const link of document.querySelectorAll(`[data-browser=${root.id}]`)) {
    const { model, score, outcome } = link.dataset;
    link.onclick = () => browser.go({ model, score, outcome, other: "", search: "" });
  }
}

document.querySelectorAll("[data-shows=tasks]").forEach(browseTasks);
