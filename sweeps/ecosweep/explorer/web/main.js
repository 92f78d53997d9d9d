// Opens the page, and ties the map to the report and the phase plane.

/** As a file of its own, which the browser parses in the background. */
async function loadLibrary() {
  // This comment has Chromium compile it there too, which halves the time that the page stands still.
  const parts = ["//# allFunctionsCalledOnLoad\n", await inflated(byId("library").textContent)];
  const src = URL.createObjectURL(new Blob(parts, { type: "text/javascript;charset=utf-8" }));
  await new Promise((onload, reject) => {
    const onerror = () => reject(new Error("the browser refused plotly.js"));
    document.head.append(element("script", [], { src, onload, onerror }));
  });
}

class Explorer {
  static async open() {
    const data = JSON.parse(byId("data").textContent);
    document.title = byId("title").textContent = data.title;
    byId("description").textContent = data.description;
    const library = loadLibrary();
    const result = await Result.of(data);
    const explorer = new Explorer(result);
    const middle = (point, axis) => result.moved(point, axis, axis.values.length >> 1);
    const first = [result.x, result.y].filter(Boolean).reduce(middle, 0);
    await (explorer.map?.open(first, library) ?? library);
    performance.mark("map");
    await explorer.choose(result.nearestHeld(first) ?? first);
    return explorer;
  }

  constructor(result) {
    this.result = result;
    this.phase = new PhasePlane(result);
    if (result.x) this.map = new RegimeMap(result, (point) => this.choose(point));
    byId("overview").hidden = !result.x;
    byId("equations").textContent = result.model.text;
  }

  /** `busy` settles once the latest choice is drawn. */
  choose(point) {
    this.asked = point;
    return (this.busy = this.show(point));
  }

  async show(asked) {
    const { result } = this;
    // Lets the browser paint, and of a slider's many moves only the last be drawn.
    await new Promise((resume) => setTimeout(resume));
    if (asked !== this.asked) return;
    const held = result.nearestHeld(asked);
    const point = held ?? asked;
    const record = held === undefined ? undefined : await result.record(point);
    if (asked !== this.asked) return;
    report(result, point, asked, record);
    // The ring stays on the point that was asked for, so that the arrow keys and the sliders go on from there.
    await Promise.all([this.map?.show(asked), this.phase.show(record)]);
  }
}

function fail(error) {
  const old = typeof DecompressionStream === "undefined";
  byId("failure").textContent = old ? "This page needs a browser of 2023 or later." : `This page failed: ${error}`;
}

addEventListener("unhandledrejection", (event) => fail(event.reason));
const opened = Explorer.open();
