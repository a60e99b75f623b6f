// Starts the page, once all its parts listen.
import { resetAll } from "./controls.js";
import { resume } from "./queue.js";
import { offerRows } from "./rows.js";
import { makeTimeline } from "./timeline.js";

for (const button of document.querySelectorAll(".copy")) {
  button.onclick = () => {
    getSelection().selectAllChildren(button.parentElement.nextElementSibling);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  };
}
offerRows();
makeTimeline();
resetAll();
resume();
