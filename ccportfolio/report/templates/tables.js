"use strict";
// Sorting, filtering and "show all". Without scripts each table still shows its first rows.
for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody"), rows = [...body.rows], heads = [...box.querySelectorAll("th")];
  const input = box.querySelector("input"), button = box.querySelector("button");
  const limit = Number(box.dataset.shown), collator = new Intl.Collator(undefined, { numeric: true });
  const words = row => [...row.querySelectorAll(".name, .tag")].map(cell => cell.textContent).join(" ").toLowerCase();
  let all = false;

  const show = () => {
    const wanted = input ? input.value.toLowerCase().split(/\s+/).filter(Boolean) : [];
    const matches = rows.filter(row => wanted.every(word => words(row).includes(word)));
    const visible = new Set(all ? matches : matches.slice(0, limit));
    for (const row of rows) row.hidden = !visible.has(row);
    box.querySelector(".count").textContent =
      wanted.length ? `${matches.length} of ${rows.length} rows match.` :
      visible.size < rows.length ? `Showing ${visible.size} of ${rows.length} rows.` : "";
    button.hidden = matches.length <= limit;
    button.textContent = all ? "Show fewer" : "Show all";
  };

  const sort = head => {
    const cell = row => row.cells[head.cellIndex], numeric = "key" in cell(rows[0]).dataset;
    const current = head.getAttribute("aria-sort");
    const sign = (current ? current === "ascending" : numeric) ? -1 : 1;
    rows.sort((a, b) => {
      if (!numeric) return sign * collator.compare(cell(a).textContent, cell(b).textContent);
      const x = Number(cell(a).dataset.key), y = Number(cell(b).dataset.key);
      return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y); // gaps go last
    });
    for (const other of heads) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...rows);
    show();
  };

  if (box.classList.contains("sortable") && rows.length > 1) {
    for (const head of heads) {
      head.tabIndex = 0;
      head.title = "Sort by this column";
      head.addEventListener("click", () => sort(head));
      head.addEventListener("keydown", event => { if (event.key === "Enter") sort(head); });
    }
  }
  if (input) {
    input.hidden = false;
    input.addEventListener("input", show);
  }
  button.addEventListener("click", () => { all = !all; show(); });
  show();
}
