// What the store says of the chosen point, in words and a table.

function extentWords(attractor, state, i) {
  const [low, mean, high] = [attractor.minimum[i], attractor.mean[i], attractor.maximum[i]];
  if (isPopulation(state) && !attractor.survives[i] && !Number.isNaN(low)) return "lost";
  if (Number.isNaN(low)) return "only counts";
  if (Number.isNaN(mean)) return "goes round";
  return low === high ? figure(low) : `${figure(low)} to ${figure(high)}, mean ${figure(mean)}`;
}

function attractorTable(result, attractors) {
  const { count } = result.records.starts;
  const basin = ({ reached }) =>
    reached
      ? `${figure((100 * reached) / count, 3)}%: ${counted(reached)} of ${counted(count)} start${count > 1 ? "s" : ""}`
      : "no start; found by a probe";
  const known = (value) => (Number.isNaN(value) ? "" : figure(value));
  const rows = [
    ["basin", basin],
    ["period", ({ period }) => known(period)],
    ["exponent", ({ exponent }) => known(exponent)],
    ...result.model.states.map((state, i) => [state.label, (attractor) => extentWords(attractor, state, i)]),
  ].filter(([, words]) => attractors.some(words));
  const heads = attractors.map(({ colour, words }) => element("th", [areaSwatch(colour), words]));
  const line = ([name, words]) =>
    element("tr", [element("th", name), ...attractors.map((attractor) => element("td", words(attractor)))]);
  const head = element("thead", element("tr", [element("td"), ...heads]));
  return element("div", element("table", [head, element("tbody", rows.map(line))]), { className: "scroll" });
}

/** `point` is the one shown, `asked` the one clicked, and `record` is undefined if there are no numbers. */
function report(result, point, asked, record) {
  const notes = [];
  if (!result.look(point).computed) notes.push("The sweep has not reached this point yet.");
  else if (!record) notes.push("The regime was inferred from the neighbours, so this point has no numbers.");
  else if (point !== asked) {
    const why = result.records.thinned ? "The page has no numbers for" : "The regime was only inferred at";
    notes.push(`${why} ${result.where(asked)}. This is the nearest point of that regime with numbers.`);
  }
  const { attractors = [], reasons = [], quantities = [], found = 0 } = record ?? {};
  notes.push(...reasons.map((reason) => `Unresolved, because ${reason}.`));
  if (reasons.length && attractors.length) notes.push("There may be other attractors.");
  if (found > attractors.length) notes.push(`There are ${found} attractors; the study kept ${attractors.length}.`);
  byId("report").replaceChildren(
    element("h2", result.where(point) || "At the study's parameters"),
    element("p", regimeLines(result, point)[0]),
    element("p", notes.length ? notes.join(" ") : [], { className: "note" }),
    attractors.length ? attractorTable(result, attractors) : "",
    element("p", quantities.length ? assignments(quantities) : [], { className: "hint" }),
  );
}
