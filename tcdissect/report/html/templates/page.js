"use strict";
// The page reads without this script. It adds copying, sorting and filtering, and opens the folds that a link aims into.

function button(text, action) {
  const element = document.createElement("button");
  element.type = "button";
  element.textContent = text;
  element.addEventListener("click", () => action(element));
  return element;
}

function reveal(id) {
  const target = document.getElementById(id);
  if (!target) return;
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target.scrollIntoView();
}

function offerCopy(code) {
  code.after(" ", button("Copy", async (element) => {
    getSelection().selectAllChildren(code);
    let copied = true;
    try {
      await navigator.clipboard.writeText(code.textContent);
    } catch {
      copied = document.execCommand("copy");
    }
    element.textContent = copied ? "Copied" : "Press Ctrl+C";
  }));
}

function sortAndFilter(table) {
  const body = table.tBodies[0];
  const heads = [...table.tHead.rows[0].cells];
  const grouped = [...body.rows];
  const rows = grouped.filter((row) => row.dataset.verdict);
  const folds = document.querySelectorAll("details.capture");
  const controls = document.querySelector(".controls");
  const search = document.getElementById("filter");
  const boxes = [...controls.querySelectorAll("[type=checkbox]")];
  const collator = new Intl.Collator("en", { numeric: true });
  let column = 0;
  let descending = false;

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const verdicts = boxes.filter((box) => box.checked).map((box) => box.value);
    rows.forEach((row, index) => {
      const text = `${row.dataset.rules} ${[...row.cells].slice(0, 3).map((cell) => cell.textContent).join(" ")}`;
      const wanted = verdicts.includes(row.dataset.verdict) && words.every((word) => text.toLowerCase().includes(word));
      row.hidden = folds[index].hidden = !wanted;
    });
    let heading;
    for (const row of grouped) {
      if (!row.dataset.verdict) (heading = row).hidden = true;
      else if (!row.hidden && column === 0 && !descending) heading.hidden = false;
    }
    const showing = rows.filter((row) => !row.hidden).length;
    document.getElementById("showing").value = showing < rows.length ? `${showing} of ${rows.length}` : "";
  }

  function sort(by, down) {
    [column, descending] = [by, down];
    const numeric = heads[column].classList.contains("n");
    const key = (row) => (numeric ? row.cells[column].textContent.replaceAll(",", "") : row.cells[column].textContent);
    const order = column === 0 ? [...grouped] : [...rows].sort((a, b) => collator.compare(key(a), key(b)));
    body.append(...(descending ? order.reverse() : order));
    heads.forEach((head) => head.removeAttribute("aria-sort"));
    heads[column].setAttribute("aria-sort", descending ? "descending" : "ascending");
    filter();
  }

  heads.forEach((head, index) => {
    head.replaceChildren(button(head.textContent, () => sort(index, index === column && !descending)));
  });
  for (const link of document.querySelectorAll(".ways a")) {
    link.addEventListener("click", () => {
      search.value = "";
      boxes.forEach((box) => (box.checked = true));
      sort(0, false);
    });
  }
  controls.addEventListener("input", filter);
  controls.hidden = false;
}

document.querySelectorAll("code.copy").forEach(offerCopy);
document.querySelectorAll("#captures").forEach(sortAndFilter);
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) reveal(link.hash.slice(1));
});
reveal(location.hash.slice(1));
