// The controls. Each shows what the server says is pending, or else what the card has, so every
// tab agrees. The figures beside the sliders are always the card's.
import { element, fill, request, say } from "./common.js";

const COLORS = ["red", "green", "blue"];
const BRIGHTNESS_STEP = 1 / 4096;
const TITLES = { brightness: "brightness", pattern: "pattern", black: "blackout" };

// For each setting, the latest value that has yet to be posted.
const unsent = new Map();
let posting = false;
let posts = 0;
let dragging = false;
let focused = null;
// The colors' shares of the brightest. It is kept here, since a dim card rounds it and 0 loses it.
let balance = [1, 1, 1];
let shares = [1, 1, 1];

const percent = (share) => Math.round(100 * share);

function set(id, property, value) {
  if (element(id)[property] !== value) element(id)[property] = value;
}

function showShares(values) {
  shares = values;
  const most = Math.max(...shares);
  const fits = (share, n) => Math.abs(share - most * balance[n]) <= BRIGHTNESS_STEP;
  if (!shares.every(fits)) balance = shares.map((share) => share / most);
  set("brightness", "valueAsNumber", percent(most));
  COLORS.forEach((id, n) => set(id, "valueAsNumber", percent(shares[n])));
}

function showPending(names, catchingUp) {
  const titles = [...new Set(names)].map((name) => TITLES[name]).join(", ");
  const waiting = titles && `Waiting for the card: ${titles}…`;
  say("pending", waiting || (catchingUp ? "The picture is catching up…" : ""));
}

async function change(name, value) {
  unsent.set(name, value);
  showPending([name]);
  if (posting) return;
  posting = true;
  for (const [route, latest] of unsent) {
    unsent.delete(route);
    const headers = { "Content-Type": "application/json" };
    // After a failure, the next state puts the control back.
    await request(route, { method: "POST", headers, body: JSON.stringify(latest) }).catch(() => {});
    posts++;
  }
  posting = false;
}

function dim(values) {
  showShares(values);
  change("brightness", values);
}

// A state is older than this tab's controls unless this was the same when it was asked for.
export const settingsEpoch = () => (posting ? NaN : posts);

export function showSettings({ card, pending, patterns, catching_up, notices }, epoch) {
  set("controls", "disabled", !card);
  if (!card && notices.wall) return say("note", "The settings wait for the card's wall.");
  if (!card) return say("note", "The wall file turns control off, so the card tells nothing.");
  focused?.focus({ preventScroll: true });
  focused = null;
  say("note", "Shares of the wall file's brightness, in linear light.");
  fill("pattern", patterns, () => "option");
  const [least, most] = [Math.min, Math.max].map((pick) => percent(pick(...card.brightness)));
  say("share", least === most ? `${most} %` : "Mixed");
  COLORS.forEach((id, n) => say(`${id}-share`, `${percent(card.brightness[n])} %`));
  if (epoch !== settingsEpoch()) return;
  const wanted = { ...card, ...pending };
  if (!dragging) showShares(wanted.brightness);
  set("pattern", "value", wanted.pattern);
  set("black", "checked", wanted.black);
  showPending(Object.keys(pending), catching_up);
}

export function disableSettings() {
  // A disabled control loses the keyboard, and gets it back when the server does.
  if (element("controls").contains(document.activeElement)) focused = document.activeElement;
  set("controls", "disabled", true);
  dragging = false;
  unsent.clear();
  showPending([]);
}

element("brightness").addEventListener("input", ({ target }) => {
  dim(balance.map((share) => (share * target.valueAsNumber) / 100));
});
COLORS.forEach((id, n) =>
  element(id).addEventListener("input", ({ target }) => {
    dim(shares.map((share, m) => (m === n ? target.valueAsNumber / 100 : share)));
  }),
);
element("pattern").addEventListener("change", ({ target }) => change("pattern", target.value));
element("black").addEventListener("change", ({ target }) => change("black", target.checked));
element("controls").addEventListener("pointerdown", ({ target, button }) => {
  dragging = target.type === "range" && button === 0;
});
for (const end of ["pointerup", "pointercancel", "blur"]) {
  window.addEventListener(end, () => (dragging = false));
}
