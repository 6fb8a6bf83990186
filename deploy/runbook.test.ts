import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (path: string) => readFileSync(new URL(`../${path}`, import.meta.url), 'utf8');
const rules = read('deploy/prometheus/alerts.yml').split('- alert: ').slice(1);
const alerts = rules.map((rule) => ({
  name: /\w+/.exec(rule)?.[0],
  link: /runbook_url: (.*)/.exec(rule)?.[1],
  isCritical: rule.includes('severity: critical'),
}));
const page = read('docs/monitoring.md');
const entriesIn = (text: string) => text.match(/(?<=^### )\w+(?=\n\n[^#\n])/gm)?.sort();

test('each alert links to a runbook entry of its own, and no entry is left over', () => {
  expect(alerts.length).toBeGreaterThan(30);
  for (const { name, link } of alerts)
    expect(link).toBe(`docs/monitoring.md#${name.toLowerCase()}`);
  expect(entriesIn(page)).toEqual(alerts.map(({ name }) => name).sort());
});

test('the runbook calls those alerts critical that the rules do', () => {
  const section = page.split(/^## /m).find((text) => text.startsWith('Critical'));
  const critical = alerts.filter(({ isCritical }) => isCritical).map(({ name }) => name);
  expect(entriesIn(section)).toEqual(critical.sort());
});
