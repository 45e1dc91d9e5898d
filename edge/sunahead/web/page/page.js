// The page reads without this. It adds tooltips that answer a touch too, and refreshes the page in place.
const REFRESH_MS = 15000;
const MARGIN_PX = 8;
const tooltip = document.querySelector(".tooltip");
const unanswered = document.querySelector(".unanswered");
let lastHtml = null;

// The browser's own tooltip would appear on top of ours.
function takeTitles(main) {
  for (const title of main.querySelectorAll(".readout title")) {
    title.parentNode.dataset.text = title.textContent;
    title.remove();
  }
  return main;
}

function hideTooltip() {
  document.querySelector(".readout.active")?.classList.remove("active");
  tooltip.hidden = true;
}

// It goes beside the strip, at the top of the chart, where no finger covers it.
function showTooltip(event) {
  hideTooltip();
  const strip = document.elementFromPoint(event.clientX, event.clientY)?.closest(".readout");
  if (!strip) return;
  strip.classList.add("active");
  tooltip.textContent = strip.dataset.text;
  tooltip.hidden = false;
  const box = strip.getBoundingClientRect();
  const pageWidth = document.documentElement.clientWidth;
  const fitsRight = box.right + tooltip.offsetWidth + 2 * MARGIN_PX <= pageWidth;
  const left = fitsRight ? box.right + MARGIN_PX : box.left - tooltip.offsetWidth - MARGIN_PX;
  tooltip.style.left = `${Math.max(left, MARGIN_PX)}px`;
  tooltip.style.top = `${Math.max(box.top - 3 * MARGIN_PX, MARGIN_PX)}px`;
}

async function refresh() {
  if (document.hidden) return;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const html = await response.text();
    if (html !== lastHtml) {
      const page = new DOMParser().parseFromString(html, "text/html");
      // After an upgrade, the new page needs its own style and script.
      if (page.querySelector("style").textContent !== document.querySelector("style").textContent) location.reload();
      document.querySelector("main").replaceWith(takeTitles(page.querySelector("main")));
      hideTooltip();
      lastHtml = html;
    }
    unanswered.hidden = true;
  } catch {
    unanswered.hidden = false;
  }
}

takeTitles(document.querySelector("main"));
document.addEventListener("pointermove", showTooltip);
document.addEventListener("pointerdown", showTooltip);
document.addEventListener("scroll", hideTooltip);
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, REFRESH_MS);
