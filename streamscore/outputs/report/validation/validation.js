// Draws a validation report's charts. _html.py puts the page's modules before this one.

import { chart, drawing, key, point, TimeAxis, timeLabels } from "../charts/chart.js";
import { byId, element, percent, styled } from "../shared/dom.js";
import { hypnogram } from "../charts/hypnogram.js";
import { Series } from "../charts/series.js";

const PAPER_WIDTH_PX = 680;

const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(1)}`;

// A scale that holds all values, with a few round numbers on it.
function scaleOver(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const padding = 0.08 * (most - least) || 1;
  const [from, to] = [least - padding, most + padding];
  const power = 10 ** Math.floor(Math.log10((to - from) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => (to - from) / (power * factor) <= 5);
  const ticks = [];
  for (let count = Math.ceil(from / step); count * step <= to; count++) ticks.push(Number((count * step).toPrecision(6)));
  return { ticks, share: (value) => (value - from) / (to - from) };
}

function blandAltman({ title, points, bias, limits_of_agreement }) {
  const limits = limits_of_agreement ?? [];
  const across = scaleOver(points.map(([, labelled]) => labelled));
  const upward = scaleOver([0, ...limits, ...points.map(([, labelled, decided]) => decided - labelled)]);
  const height = (error) => 1 - upward.share(error);
  const levels = (errors) => errors.map((error) => `M${point(0, height(error))}L${point(1, height(error))}`).join("");
  const uprights = across.ticks.map((at) => `M${point(across.share(at), 0)}L${point(across.share(at), 1)}`).join("");
  const dots = points.map(([name, labelled, decided]) => {
    const dot = styled(element("span", "dot"), { left: percent(across.share(labelled)), top: percent(height(decided - labelled)) });
    return Object.assign(dot, { title: `${name}: labels ${labelled}, model ${decided}` });
  });
  const lines = [["grid", levels(upward.ticks) + uprights], ["steps", levels([0])], ["limit", levels(limits)], ["reference", levels([bias])]];
  const plot = chart({
    name: "bland-altman",
    title,
    keys: [key("reference", `Bias ${signed(bias)}`), limits.length ? key("limit", limits.map(signed).join(" to ")) : null],
    labels: upward.ticks.map((at) => [height(at), String(at).replace("-", "−")]),
    layers: [drawing(lines), ...dots],
  });
  const ticks = across.ticks.map((at) => styled(element("span", "", String(at)), { left: percent(across.share(at)) }));
  return element("div", "", plot, element("div", "times", ...ticks));
}

function drawStack(stack, holder) {
  const rows = stack.map(([title, stages]) => [title, new Series().merge(stages)]);
  const toS = Math.max(...rows.map(([, series]) => series.end * series.stepS));
  const axis = new TimeAxis({ fromS: 0, toS, widthPx: Math.min(document.body.clientWidth, PAPER_WIDTH_PX) });
  const charts = rows.map(([title, series]) => {
    const drawn = hypnogram(series, axis);
    drawn.querySelector(".title").textContent = drawn.querySelector(".plot").ariaLabel = title;
    return drawn;
  });
  holder.replaceChildren(...charts, timeLabels(axis));
}

const { plots, stacks } = JSON.parse(byId("chart-data").textContent);
for (const holder of document.querySelectorAll(".plots")) holder.replaceChildren(...plots[holder.dataset.scorer].map(blandAltman));

// A study has hundreds of nights, so each is drawn when it is opened.
document.querySelectorAll("details").forEach((night, place) => {
  night.ontoggle = () => night.open && drawStack(stacks[place], night.querySelector(".timeline"));
  night.ontoggle();
});
