// Show a table as cards whenever it is too wide for the window, so that no column is hidden.

function fitTables() {
  for (const box of document.querySelectorAll(".wide")) {
    box.classList.remove("cards");
    box.classList.toggle("cards", box.scrollWidth > box.clientWidth);
  }
}

fitTables();
addEventListener("resize", fitTables);
// Some browsers lay out a folded table only when it is opened.
addEventListener("toggle", (event) => event.target.querySelector(".wide") && fitTables(), true);
