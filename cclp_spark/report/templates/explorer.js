// Draws the data of report/explorer.py. Users' text enters the page only as text nodes, never as markup.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const [search, groups, found, matches, chosen] = ["search", "groups", "found", "matches", "chosen"].map(id => document.getElementById(id));
const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
const known = new Map(), others = new Map(), listsOf = new Map(); // all by id; `others` have a title, and no page here
const titleOf = id => known.get(id)?.title ?? others.get(id) ?? id;
const addressOf = (kind, id) => `#${kind}=${encodeURIComponent(id).replaceAll("%2F", "/")}`;
let group = "", results = [], current = null, searches = 0, shows = 0;

function learn({ items = [], others: titles = [], lists = [] }) {
  for (const [id, title, events] of items) known.set(id, { title, events });
  for (const [id, title] of titles) others.set(id, title);
  for (const [id, own] of lists) listsOf.set(id, own);
}

// As `_folded` in server.py.
const spellings = new Map(data.spellings), respelt = new RegExp(`[${[...spellings.keys()].join("")}]`, "gu");
const folded = text =>
  text.toLowerCase().replace(respelt, letter => spellings.get(letter)).normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function inThisFile() {
  learn(data);
  const places = new Map(data.items.map(([id], place) => [id, place])), members = new Map(data.groups), packs = [];
  let searched;
  const unpacked = async number => {
    const bytes = Uint8Array.from(atob(data.packs[number]), letter => letter.charCodeAt(0));
    learn(await new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"))).json());
  };
  return {
    load: ids => Promise.all(ids.filter(id => places.has(id)).map(id => {
      const number = Math.floor(places.get(id) / data.perPack);
      return packs[number] ??= unpacked(number);
    })),
    async search(text, group) {
      const wanted = folded(text), words = wanted.split(/\s+/).filter(Boolean), all = [...data.items.keys()];
      if (words.length) searched ??= data.items.map(([id, title]) => [folded(id), folded(title)]);
      const fits = at => words.every(word => searched[at].some(own => own.includes(word)));
      const nearness = at => 4 * (data.items[at][0] === text) + 2 * (searched[at][0] === wanted) + (searched[at][1] === wanted);
      const own = (members.get(group) ?? all).filter(fits);
      if (words.length) own.sort((one, other) => nearness(other) - nearness(one));
      const items = own.slice(0, data.mostMatches).map(at => data.items[at]);
      return { items, count: own.length, hidden: all.filter(fits).length - own.length };
    },
  };
}

function onTheServer() {
  const ask = async (path, values) => {
    const answer = await (await fetch(`${path}?${new URLSearchParams(values)}`)).json();
    learn({ ...answer, lists: path === "items" ? answer.lists : [] }); // a user may have an item's id
    return answer;
  };
  return {
    ask,
    async load(ids) {
      const lacking = ids.filter(id => !listsOf.has(id));
      if (lacking.length) await ask("items", lacking.map(id => ["id", id]));
    },
    search: (text, group) => ask("search", { text, group }),
  };
}

const source = data.packs ? inThisFile() : onTheServer();

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const button = (label, onclick) => Object.assign(html("button", { type: "button" }, label), { onclick });
const heading = text => html("h3", { tabindex: -1 }, html("bdi", {}, text));

function named(id, attributes = {}) {
  const words = [html("bdi", { class: "title" }, titleOf(id)), titleOf(id) !== id && html("bdi", { class: "id" }, id)];
  if (known.has(id)) return html("a", { href: addressOf("item", id), ...attributes }, ...words);
  return html("span", { class: "absent", title: "Its lists are not on this page" }, ...words);
}

function listOf(name, [candidates, reasons, before]) {
  const gone = (before ?? []).filter(id => !candidates.includes(id));
  const row = (id, at) =>
    html("li", {}, named(id), before && !before.includes(id) && html("mark", {}, "new"), html("small", {}, reasons[at]));
  return html("section", { class: "list" },
    html("h4", {}, name),
    candidates.length ? html("ol", {}, ...candidates.map(row)) : html("p", {}, "No item is left that it may list."),
    gone.length && html("p", { class: "gone" }, "No longer listed: ", ...gone.flatMap((id, at) => [at && "; ", named(id)])));
}

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px system-ui, sans-serif" });
function shortened(text, room) {
  const letters = [...text];
  while (ruler.measureText(text).width > room && letters.pop()) text = `${letters.join("")}…`;
  return text;
}

// The item is in the middle. Its first list stands on two arcs, where the titles have room.
function picture(item, entries) {
  const width = Math.min(chosen.clientWidth, 400), half = Math.ceil(entries.length / 2), middle = { x: 0, y: 0 };
  const points = entries.map((_, at) => {
    const side = at < half ? -1 : 1, height = (2 * (at % half) + 1) / half - 1;
    return { side, x: side * 0.15 * width * Math.sqrt(1 - height * height), y: 145 * height };
  });
  const line = (from, to, kind) => svg("path", { class: kind, d: `M${from.x} ${from.y}L${to.x} ${to.y}` });
  const lists = (one, other) => listsOf.get(entries[one])?.[0][0].includes(entries[other]);
  const among = points.flatMap((from, one) =>
    points.slice(0, one).map((to, other) => (lists(one, other) || lists(other, one)) && line(from, to, "among")));
  const node = ({ x, y, side }, at) => {
    const id = entries[at], place = { transform: `translate(${x} ${y})` };
    const link = known.has(id) ? { class: "s0", href: addressOf("item", id), tabindex: -1 } : { class: "plain" };
    return svg("g", place, svg(known.has(id) ? "a" : "g", link,
      svg("title", {}, titleOf(id)),
      svg("circle", { r: 10 }),
      svg("text", { class: "rank", y: 4 }, `${at + 1}`),
      svg("text", { class: "ink", x: 14 * side, y: 4, "text-anchor": side < 0 ? "end" : "start" },
        shortened(titleOf(id), width / 2 - 16 - Math.abs(x)))));
  };
  return html("section", { class: "picture" },
    html("h4", {}, "Neighbourhood"),
    svg("svg", { viewBox: `${-width / 2} -150 ${width} 300`, role: "img", "aria-label": "The item and its first list" },
      ...among, ...points.map(point => line(middle, point, "listed")), ...points.map(node),
      svg("circle", { class: "s1", r: 13 }, svg("title", {}, titleOf(item)))),
    html("p", { class: "legend" }, `Numbers are ranks in “${data.lists[0]}”. A faint line joins two entries if one lists the other.`));
}

async function itemPage(id) {
  await source.load([id]);
  if (!listsOf.has(id)) {
    const why = data.whole === false ? "It is not in this report. “cclp browse” finds every item." : "This run has no item with this id.";
    return [heading(id), html("p", {}, why)];
  }
  const own = listsOf.get(id), entries = own[0]?.[0] ?? [];
  await source.load(entries);
  const [first, ...rest] = own.map((list, number) => listOf(data.lists[number], list));
  return [
    heading(titleOf(id)),
    html("p", {}, "id ", html("bdi", {}, id), ` · ${counted(known.get(id).events, data.unit)}`),
    html("div", { class: "panels" }, first, entries.length && picture(id, entries), ...rest)];
}

async function userPage(id) {
  if (!data.userLists?.length) return [heading("No users here"), html("p", {}, "“cclp browse” shows them, if the run has a list for users.")];
  const { lists, history, events } = await source.ask("user", { text: id });
  if (!events) return [heading(`User ${id}`), html("p", {}, "This run has no list for this user. Spell the id as in its input.")];
  return [
    heading(`User ${id}`),
    html("p", {}, counted(events, "event")),
    html("div", { class: "panels" },
      html("section", { class: "history" },
        html("h4", {}, events > history.length ? `Their latest ${history.length} events` : "Their history, the latest first"),
        html("ol", {}, ...history.map(([item, time]) => html("li", {}, named(item), html("small", {}, time))))),
      html("div", {}, ...lists[0][1].map((list, number) => listOf(data.userLists[number], list))))];
}

// While an answer is awaited, the element is marked as busy. A stopped server must not look like an empty run.
const FAILED = "The lists could not be read. Is “cclp browse” still running, and the run still there?";
async function show(kind, id) {
  const turn = ++shows;
  current = kind === "item" ? id : null;
  markCurrent();
  chosen.ariaBusy = true;
  const page = id ? await (kind === "user" ? userPage : itemPage)(id).catch(() => [heading(id), html("p", {}, FAILED)]) : [];
  if (turn !== shows) return;
  chosen.replaceChildren(...page);
  chosen.ariaBusy = false;
}

function markCurrent() {
  const at = results.indexOf(current), row = matches.children[at];
  [...matches.children].forEach((own, place) => own.setAttribute("aria-selected", place === at));
  search.setAttribute("aria-activedescendant", row?.id ?? "");
  if (row) matches.scrollTop = Math.min(Math.max(matches.scrollTop, row.offsetTop + row.offsetHeight - matches.clientHeight), row.offsetTop);
}

// Says whether this is still the latest search.
async function listMatches() {
  const turn = ++searches;
  matches.ariaBusy = true;
  const { items = [], count, hidden } = await source.search(search.value.trim(), group).catch(() => ({}));
  if (turn !== searches) return false;
  results = items.map(([id]) => id);
  matches.replaceChildren(...results.map((id, at) => html("li", { id: `match-${at}`, role: "option" }, named(id, { tabindex: -1 }))));
  const none = data.whole === false ? "No item of this report matches. “cclp browse” finds every item." : "No item matches.";
  const some = count > results.length ? `The first ${results.length} of ${counted(count, "item")}.` : `${counted(count ?? 0, "item")}.`;
  if (hidden && search.value.trim()) {
    found.replaceChildren(`The filter “${group}” hides ${counted(hidden, "match", "matches")}. `, button("Show all", () => (filterBy(""), search.focus())));
  } else found.replaceChildren(count === undefined ? FAILED : count ? some : none);
  markCurrent();
  matches.ariaBusy = false;
  return true;
}

// One search is one step of the browser's history, however many keys it takes.
function preview(id = "") {
  try {
    history[history.state?.searching ? "replaceState" : "pushState"]({ searching: true }, "", addressOf("item", id));
  } catch {} // Safari limits how often an address may change
  return showing = show("item", id);
}

let showing;
const showFirstMatch = () => showing = listMatches().then(isLatest => isLatest && preview(results[0]));

function filterBy(label) {
  group = label;
  for (const own of groups.children) own.setAttribute("aria-pressed", own.value === label);
  showFirstMatch();
}

async function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1)), kind = asked.has("user") ? "user" : "item";
  await show(kind, asked.get(kind) ?? busiest);
  return asked.has(kind);
}

function reachLists() {
  chosen.firstChild?.focus({ preventScroll: true });
  chosen.firstChild?.scrollIntoView({ block: "nearest" });
  const top = chosen.getBoundingClientRect().top;
  if (top > innerHeight * 0.7) scrollBy(0, top - innerHeight * 0.3);
}

async function offerUsers() {
  const input = html("input", { id: "user", placeholder: "A user's id, then Enter", "aria-label": "A user's id" });
  const form = html("form", {}, input);
  form.onsubmit = event => {
    event.preventDefault();
    location.hash = addressOf("user", input.value.trim());
  };
  groups.before(form);
  const { users } = await source.ask("users", {});
  form.append(html("small", {}, "Such as ", ...users.flatMap((id, at) => [at && ", ", html("a", { href: addressOf("user", id) }, id)])));
}

for (const label of data.groups.length ? ["", ...data.groups.map(([label]) => label)] : []) {
  groups.append(filled(button(label || "All", () => filterBy(label)), { value: label, "aria-pressed": !label }, []));
}
search.oninput = showFirstMatch;
search.onkeydown = async event => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.isComposing || !(step || event.key === "Enter")) return;
  event.preventDefault();
  if (matches.ariaBusy === "true" || !step) await showing;
  if (step && results.length) preview(results[Math.max(0, Math.min(results.indexOf(current) + step, results.length - 1))]);
  if (step) return;
  if (results.length && !results.includes(current)) await preview(results[0]);
  history.replaceState(null, "");
  reachLists();
};
// A link to the item that is open changes no address, and should still lead to it.
addEventListener("click", ({ target }) => target.closest("a")?.getAttribute("href") === location.hash && reachLists());
addEventListener("hashchange", async () => await followAddress() && reachLists());

let busiest = "";
search.value = "";
chosen.ariaBusy = true;
if (data.userLists?.length) offerUsers();
listMatches().then(async () => {
  busiest = results[0] ?? "";
  if (await followAddress()) reachLists();
});
