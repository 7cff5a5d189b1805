// What all the charts share.

let library;

// It is large, so the list does without it.
export function chartLibrary() {
  return (library ??= new Promise((resolve, reject) => {
    const onerror = () => reject((library = undefined));
    document.head.append(Object.assign(document.createElement("script"), { src: "plotly.min.js", onload: resolve, onerror }));
  }));
}

export function draw(id, traces, layout) {
  const common = { margin: { l: 45, r: 8, t: 8, b: 36 }, font: { size: 11 }, dragmode: false, hovermode: "x" };
  Plotly.react(id, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}
