// The live view: each new phase is played in the graph of graph.js, and events go to the lab.
{
  const PAUSE_MS = 1500; // at a phase's end, if the next is waiting
  let [seen, waiting, ready, paused] = [data.phases.length, false, [], false];
  byId("phase").selectedIndex = seen - 1;
  show();

  // For the address at which most has happened.
  function playNext() {
    if (waiting || seen >= data.phases.length) return;
    byId("phase").selectedIndex = seen++;
    const change = (its) => (its ? its.steps.filter(([at]) => at > 0).length + its.fooled.length : -1);
    const changes = phase().scenes.map(change);
    if (change(scene()) < Math.max(...changes)) byId("address").selectedIndex = changes.indexOf(Math.max(...changes));
    show();
    if (scene()?.steps.some(([at]) => at > 0)) play();
    waiting = true;
    setTimeout(() => ((waiting = false), playNext()), (playing ? PLAY_MS : 0) + PAUSE_MS);
  }

  function fillEvent() {
    const by = byId("by").value.replace(/ .*/, "");
    byId("event").value = ready[byId("ready").selectedIndex][1].replace("BY", by);
  }

  function take(shown) {
    const drawn = (replay) => JSON.stringify([replay.links, replay.defences]);
    if (drawn(shown.replay) !== drawn(data)) return location.reload(); // the lab was built anew
    Object.assign(data, shown.replay);
    byId("verdict").textContent = shown.verdict;
    offerChoices();
    if (!playing) draw();
    const isFirst = !ready.length;
    ready = shown.events;
    offer("ready", ready.map(([label]) => label));
    if (isFirst) {
      const numbers = [...new Set(ases.map(asnOf))].sort((a, b) => a - b);
      offer("by", numbers.map((asn) => withName(asn, data.names).replace("AS ", "")));
      byId("by").selectedIndex = Math.max(0, numbers.indexOf(shown.attackers[0]));
      fillEvent();
    }
    playNext();
  }

  async function send(path, body) {
    byId("refusal").textContent = "";
    const answer = await fetch(path, { method: "POST", body }).catch(() => null);
    if (!answer?.ok) byId("refusal").textContent = answer ? await answer.text() : "The lab does not answer.";
  }

  const socket = new WebSocket(new URL("state", location.href.replace(/^http/, "ws")));
  socket.addEventListener("message", (message) => {
    const { shown, status } = JSON.parse(message.data);
    if (shown) return take(shown);
    paused = status.paused;
    byId("doing").textContent = status.doing || "The lab is waiting for your event.";
    byId("pace").hidden = !status.playing;
    byId("pace").textContent = paused ? "Go on" : "Pause";
  });
  socket.addEventListener("close", () => {
    byId("doing").textContent = "The lab has ended.";
    byId("apply").disabled = byId("pace").hidden = true;
  });

  byId("by").addEventListener("change", fillEvent);
  byId("ready").addEventListener("change", fillEvent);
  byId("pace").addEventListener("click", () => send("pace", paused ? "go" : "pause"));
  byId("order").addEventListener("submit", async (event) => {
    event.preventDefault();
    byId("apply").disabled = true;
    await send("event", byId("event").value);
    byId("apply").disabled = socket.readyState !== WebSocket.OPEN;
  });

  let listed = "";
  byId("details").addEventListener("described", async () => {
    byId("all-routes").hidden = !selected;
    const query = `${new URLSearchParams({ phase: phase().number, as: spelled(selected) })}`;
    if (!selected || query === listed) return;
    listed = query;
    const routes = await fetch(`routes?${query}`).then((answer) => answer.json()).catch(() => ({}));
    if (query !== listed) return;
    byId("table").replaceChildren();
    for (const cells of Object.entries(routes)) {
      const row = write(byId("table"), "tr");
      cells.forEach((cell) => write(row, "td", cell));
    }
  });
}
