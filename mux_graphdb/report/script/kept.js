// Answers, on cells or on rows. They are kept until the network holds them or the reader discards them.
//
// An answer has its value in `present`. It notes the label that the network had then (`was`), the version of that
// network, and whether it has been downloaded (`sent`).
import { data, make } from "./data.js";
import { changed } from "./state.js";
import { itemsOf, store } from "./storage.js";

const { version, revision } = data.network;

// Whether this report knows of a later network than the answer did.
const hasNews = (answer) => answer.version !== version && !(answer.revision > revision);

export class Kept {
  // `labelOf` gives what the network holds for a subject, or null.
  constructor(kind, labelOf) {
    Object.assign(this, { kind, labelOf });
  }

  // By subject, the answers that the network does not hold. One is `disputed` if the network has got another label
  // since, or has kept one that a downloaded answer overrules: that may have been imported and then corrected.
  read() {
    const found = new Map();
    for (const [subject, text] of itemsOf(this.kind)) {
      const answer = text.startsWith('{"') ? JSON.parse(text) : { present: text }; // A row's may be a bare layer.
      const label = hasNews(answer) ? this.labelOf(subject) : answer.was;
      const spokenSince = label !== answer.was || (answer.sent && hasNews(answer));
      if (!spokenSince || label !== answer.present) {
        found.set(subject, { ...answer, label, disputed: spokenSince && label !== null });
      } else if (answer.revision < revision) this.discard(subject);
    }
    return found;
  }

  give(subject, answer) {
    this.amend(subject, { ...answer, was: this.labelOf(subject), version, revision });
  }

  amend(subject, { label: _label, disputed: _disputed, ...answer }) {
    store(this.kind, subject, answer);
  }

  markSent(subject, answer) {
    if (hasNews(answer)) this.give(subject, { ...answer, sent: true });
    else this.amend(subject, { ...answer, sent: true });
  }

  discard(subject) {
    store(this.kind, subject, undefined);
  }

  // Lists groups of answers: those to settle, and then those that have no other place in this report.
  show(parent, groups, title) {
    const wasOpen = parent.querySelector("details")?.open;
    parent.replaceChildren();
    const folded = make("details", parent, { open: wasOpen, hidden: groups.every((group) => group.dispute) });
    make("summary", folded, { textContent: `${title}: ${groups.filter((group) => !group.dispute).length}` });
    for (const { words, dispute, answers } of groups) {
      const line = make("p", folded, { textContent: `${words} ${dispute} `, className: dispute ? "note" : "" });
      const offer = (textContent, act) =>
        make("button", line, { textContent }).addEventListener("click", () => {
          for (const [subject, answer] of answers) act(subject, answer);
          changed();
        });
      if (dispute) offer("Keep mine", (subject, answer) => this.give(subject, { ...answer, sent: false }));
      offer("Discard mine", (subject) => this.discard(subject));
      if (dispute) folded.before(line);
    }
  }
}

// A spreadsheet would run a name that starts like a formula, so it gets an apostrophe, which `mux import` takes off.
export const csvField = (text) => `"${text.replace(/^(?='*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;

export function saveSheet(lines, download) {
  const href = URL.createObjectURL(new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download }).click();
  changed();
}

for (const type of ["storage", "focus"]) addEventListener(type, changed);
