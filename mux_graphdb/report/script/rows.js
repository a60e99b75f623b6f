// The reader's answers on single rows, and the sheet that they make.
//
// A row is listed only until the network holds an answer on it, so a kept answer is never offered after its import.
import { csvField, saveSheet, stored } from "./answers.js";
import { $, counted, data, make } from "./data.js";

const rowChoices = [...document.querySelectorAll("#rows select")];
const rowKey = (choice) => `mux-graphdb row ${data.key} ${choice.name}`;
const answeredRows = () => rowChoices.filter((choice) => choice.value);

function showRowTally() {
  $("row-tally").textContent = `${counted(answeredRows().length, "row")} answered.`;
  $("download-rows").disabled = !answeredRows().length;
}

export function offerRows() {
  if (!rowChoices.length) return;
  for (const choice of rowChoices) {
    make("option", choice, { value: "", textContent: "?" });
    for (const { name } of data.layers) make("option", choice, { value: name, textContent: name });
    choice.value = stored((items) => items.getItem(rowKey(choice))) ?? "";
    choice.onchange = () => {
      stored((items) => items.setItem(rowKey(choice), choice.value));
      showRowTally();
    };
  }
  $("download-rows").onclick = () => {
    const lines = answeredRows().map((choice) => `${csvField(choice.value)},${choice.name}`);
    saveSheet(`\ufeff${["layer,mux_row", ...lines].join("\r\n")}\r\n`, "rows.csv");
  };
  showRowTally();
}
