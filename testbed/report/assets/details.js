// The panel about one AS, beside the graph of graph.js.

function listPath(parent, id, title, path, other) {
  const column = write(parent, "div", "", { id });
  write(column, "h4", title);
  const list = write(column, "ol");
  const once = (each) => each.map(asnOf).filter((asn, at, all) => asn !== all[at - 1]);
  const theirs = once(other);
  path.forEach((asn, at) => {
    const differs = other.length && theirs[once(path.slice(0, at + 1)).length - 1] !== asnOf(asn);
    write(list, "li", `AS ${spelled(asn)}`, differs ? { class: "differs" } : {});
  });
  if (!path.length) write(column, "p", "no route");
}

// The most specific prefix comes first, since the packets follow it.
function listRoutes(parent) {
  const heard = (phase().heard[selected] ?? []).map((route) => [...route.slice(0, 4).map((at) => data.texts[at]), route[4]]);
  for (const prefix of data.prefixes[byId("address").selectedIndex]) {
    const routes = heard.filter(([its]) => its === prefix);
    if (routes.length) write(parent, "h4", `Routes to ${prefix}`);
    for (const [, fate, sender, why, path] of routes) {
      write(write(parent, "p", `${fate}: ${path}, from ${sender}`, { class: fate }), "span", why);
    }
  }
}

function neighbours(asn) {
  const counts = { provider: 0, peer: 0, customer: 0, "plain link": 0 };
  for (const [a, b, role] of data.links) {
    if (role === "added" || role === "internal" || (a !== asn && b !== asn)) continue;
    counts[role === "plain" ? "plain link" : role === "customer" && b === asn ? "provider" : role] += 1;
  }
  const some = Object.entries(counts).filter(([, count]) => count);
  return some.map(([role, count]) => counted(count, role)).join(", ");
}

// An AS path names no site, so it is drawn through those that the packets took.
function throughSites(path, taken) {
  const own = (asn) => taken.filter((router) => router !== asn && asnOf(router) === asn);
  return path.flatMap((asn, at) => (asn === path[at - 1] ? [] : own(asn).length ? own(asn) : [asn]));
}

function describe() {
  const details = byId("details");
  details.replaceChildren();
  details.dispatchEvent(new Event("described"));
  const end = scene()?.ends[selected];
  set(layers.probed, { d: end && atEnd() ? along(end[1]) : "" });
  set(layers.announced, { d: end && atEnd() ? along(throughSites(end[5], end[1])) : "" });
  const [cx, cy] = data.places[selected] ?? [0, 0];
  set(layers.halo, { cx, cy, visibility: selected ? "visible" : "hidden" });
  if (!selected) {
    const hint = "Click an AS to see the routes that it heard, why the best won, and the path that its packets took.";
    write(details, "p", asked().missing ?? hint);
    return;
  }
  write(details, "h3", `${named(selected)}${scene()?.parts[selected] ? `, ${scene().parts[selected]}` : ""}`);
  const runs = defencesOf.get(selected).join(", ");
  write(details, "p", `${neighbours(selected)}${runs ? `; runs ${runs}` : ""}`, { class: "remark" });
  const visit = visits()[selected];
  if (visit) write(details, "p", `At https://${byId("served").value} it gets ${VISITS[visit][2]}.`, { id: "visit" });
  if (end) {
    const [outcome, path, sent, received, prefix, announced] = end;
    const fooled = scene().fooled.includes(selected) ? "fooled" : "not fooled";
    const own = `It is the ${scene().parts[selected]} at the phase's end, and counts in no share`;
    const fate = scene().parts[selected] ? own : `At the phase's end: ${data.kinds[outcome][0]}, ${fooled}`;
    write(details, "p", `${fate}. ${received} of ${counted(sent, "probe")} reached the holder.`);
    const paths = write(details, "div", "", { class: "paths" });
    listPath(paths, "announced", "Announced path", announced, path);
    listPath(paths, "probed", "Packets' path", path, announced);
    if (prefix) write(details, "p", `The router's most specific route is for ${prefix}.`, { class: "remark" });
    listRoutes(write(details, "div", "", { id: "heard" }));
  }
  const alarms = phase().alarms.filter(([, by, about]) => by === selected || about === selected);
  for (const [at, by, about, defence, reason] of alarms.slice(0, 3)) {
    write(details, "p", `${at.toFixed(2)} s: ${defence} at AS ${spelled(by)} accused AS ${about}: ${reason}`, { class: "remark" });
  }
  if (alarms.length > 3) write(details, "p", `And ${counted(alarms.length - 3, "more alarm")}.`, { class: "remark" });
}
