// The reader's answers on single rows, and the sheet that they make. A row is known by its mark, listed or not.
import { $, counted, data, make } from "./data.js";
import { csvField, Kept, saveSheet } from "./kept.js";
import { changed, onChange } from "./state.js";
import { unsaved } from "./storage.js";

const keptRows = new Kept("row", (mark) => data.network.rows[mark] ?? null);
const rowChoices = [...document.querySelectorAll("#rows select")];
const readyRows = () => [...keptRows.read()].filter(([, answer]) => !answer.disputed);

function showRows() {
  const [answers, ready, listed] = [keptRows.read(), readyRows().length, []];
  for (const choice of rowChoices) choice.value = answers.get(choice.name)?.present ?? "";
  for (const [mark, answer] of answers) {
    const dispute = answer.disputed ? `The network says ${answer.label}. Settle it for the download.` : "";
    const words = `${answer.name ?? mark}: you said ${answer.present}.`;
    if (dispute || !rowChoices.some(({ name }) => name === mark))
      listed.push({ words, dispute, answers: [[mark, answer]] });
  }
  keptRows.show($("rows-kept"), listed, "Answered rows that are not listed here");
  const warning = unsaved.size ? ` ${$("unsaved").textContent}` : "";
  $("row-tally").textContent = `${counted(ready, "row")} answered.${warning}`;
  $("download-rows").disabled = !ready;
}

export function offerRows() {
  if (!$("rows")) return;
  for (const choice of rowChoices) {
    make("option", choice, { value: "", textContent: "?" });
    for (const { name } of data.layers) make("option", choice, { value: name, textContent: name });
    choice.onchange = () => {
      const name = `Row ${choice.parentElement.nextElementSibling.textContent}`;
      if (choice.value) keptRows.give(choice.name, { present: choice.value, name });
      else keptRows.discard(choice.name);
      changed();
    };
  }
  $("download-rows").onclick = () => {
    const ready = readyRows();
    for (const [mark, answer] of ready) keptRows.markSent(mark, answer);
    saveSheet(["layer,mux_row", ...ready.map(([mark, { present }]) => `${csvField(present)},${mark}`)], "rows.csv");
  };
  onChange(showRows);
}
