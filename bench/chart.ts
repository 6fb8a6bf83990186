import { COLUMNS, type Figure } from './figures.js';
import { figure } from './results.js';

const [PANEL_WIDTH, PANEL_HEIGHT, BAR_WIDTH, LINE] = [400, 120, 250, 24];

/** An SVG with one panel of bars for each figure. */
export function chart(figures: readonly Figure[]): string {
  const panels = figures.map(({ label, unit, value }, i) => {
    const bars = COLUMNS.map((name) => ({ name, value: value(name) })).filter(
      ({ value }) => !Number.isNaN(value),
    );
    const most = Math.max(...bars.map(({ value }) => value), 1);
    const drawn = bars.map(({ name, value }, line) => {
      const [y, width] = [38 + line * LINE, Math.round((value / most) * BAR_WIDTH)];
      return (
        `<text x="76" y="${y + 13}" text-anchor="end">${name}</text>` +
        `<rect x="84" y="${y}" width="${width}" height="17" fill="${name === 'vixy' ? '#1f6feb' : '#afb8c1'}"/>` +
        `<text x="${90 + width}" y="${y + 13}">${figure(value)}</text>`
      );
    });
    const at = `translate(${(i % 2) * PANEL_WIDTH} ${Math.floor(i / 2) * PANEL_HEIGHT})`;
    return `<g transform="${at}"><text x="12" y="26" font-weight="bold">${label}, ${unit}</text>${drawn.join('')}</g>`;
  });
  const size = `width="${2 * PANEL_WIDTH}" height="${Math.ceil(figures.length / 2) * PANEL_HEIGHT}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<rect ${size} fill="#fff"/>`,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
