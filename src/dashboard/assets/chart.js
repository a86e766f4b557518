let chart;

/** Draws the page's chart, if it has one, in the present size and colours. */
function drawChart() {
  chart?.destroy();
  chart = undefined;
  const box = document.querySelector(".chart");
  if (!box) return;
  const {
    color,
    outlineColor: muted,
    borderTopColor: line,
    backgroundColor,
    textDecorationColor: fill,
  } = getComputedStyle(box);
  const clock = (ms) => new Date(ms).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  const axis = { stroke: muted, font: "12px system-ui, sans-serif", ticks: { show: false } };
  const options = {
    width: box.clientWidth,
    height: box.clientHeight - 8,
    ms: 1,
    padding: [10, 24, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { fill: backgroundColor } },
    scales: { y: { range: (_plot, _min, max) => [0, Math.max(4, max * 1.1)] } },
    axes: [
      { ...axis, size: 26, space: 90, grid: { show: false }, values: (_plot, ticks) => ticks.map(clock) },
      { ...axis, size: 64, grid: { stroke: line, width: 1 } },
    ],
    series: [
      { label: "Minute", value: (_plot, ms) => (ms === null ? "–" : clock(ms)) },
      {
        label: "Completed",
        value: (_plot, count) => count?.toLocaleString() ?? "–",
        stroke: color,
        fill,
        width: 2,
        points: { show: false },
      },
    ],
  };
  chart = new uPlot(options, JSON.parse(box.dataset.series), box);
}

drawChart();
addEventListener("resize", drawChart);
document.addEventListener("refreshed", drawChart);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawChart);
