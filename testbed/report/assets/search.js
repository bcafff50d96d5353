// Any AS of the whole graph, as the model has it. All that it shows comes from whole_graph.py.
"use strict";

{
  const whole = JSON.parse(document.getElementById("whole").textContent);
  const input = document.getElementById("search");
  const answer = document.getElementById("answer");
  let last = 0;
  const asns = whole.steps.map((step) => (last += step));

  const add = (parent, tag, text = "") => {
    const element = parent.appendChild(document.createElement(tag));
    element.textContent = text;
    return element;
  };

  const pathOf = (scene, start) => {
    const path = [start];
    while (scene.next_hops[path.at(-1)] >= 0 && path.indexOf(path.at(-1)) === path.length - 1) {
      path.push(scene.next_hops[path.at(-1)]);
    }
    return path.map((place) => asns[place]).join(" ");
  };

  input.addEventListener("input", () => {
    answer.replaceChildren();
    const written = input.value.trim().replace(/^ASN?\s*/i, "");
    if (!written) return;
    const place = asns.indexOf(Number(written));
    if (place < 0) {
      add(answer, "p", `There is no AS ${written} in the graph.`);
      return;
    }
    const runs = Object.keys(whole.defences).filter((name) => whole.defences[name][place] === "1");
    add(answer, "h3", `AS ${asns[place]}${runs.length ? `, which runs ${runs.join(", ")}` : ""}`);
    const table = add(answer, "table");
    const addRow = (tag, cells) => {
      const row = add(table, "tr");
      cells.forEach((cell) => add(row, tag, cell));
    };
    addRow("th", ["phase", "address", "outcome", "fooled", "way of its traffic"]);
    for (const scene of [...whole.scenes].sort((a, b) => a.phase - b.phase)) {
      const outcome = whole.outcomes[scene.outcomes[place]];
      const fooled = scene.fooled[place] === "1" ? "yes" : "no";
      addRow("td", [`[${scene.phase}] ${scene.name}`, scene.address, outcome, fooled, pathOf(scene, place)]);
    }
  });
}
