// What the reader has typed and selected.

export const focus = { filter: "", source: "", part: "", symbol: "", order: "", settlement: "" };

export const changes = new EventTarget();

export function choose(name) {
  return (value) => {
    focus[name] = value;
    changes.dispatchEvent(new Event("change"));
  };
}
