// Runs a real Prometheus with the shipped alert rules, on a faster clock.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { Child, freePort, tempFolder } from '../../test/kit/process.js';
import { deployPath } from './tools.js';

export type Labels = Record<string, string>;
export interface Rule {
  readonly alert: string;
  readonly expr: string;
  readonly for?: string;
}

/** A scrape each second then stands for one every 20 seconds. */
const SPEED = 20;
/** Waiting out the hours of a forgotten drain would show nothing more. */
const MAX_FOR_SECONDS = 5;
const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };
const DURATION = /\b(\d+)([smhd])\b/g;

const scale = (text: string, most = Infinity): string =>
  text.replace(DURATION, (_, count: string, unit: string) => {
    const seconds = (Number(count) * (SECONDS[unit] ?? NaN)) / SPEED;
    return `${Math.min(Math.ceil(seconds), most)}s`;
  });

export function shippedRules(): Rule[] {
  const text = readFileSync(deployPath('prometheus/alerts.yml'), 'utf8');
  return (parse(text) as { groups: { rules: Rule[] }[] }).groups.flatMap(({ rules }) => rules);
}

export interface Prometheus {
  /** Replaces the targets: an address for each job name. */
  scrape(jobs: Record<string, string>): void;
  /** The series that the query gives now. Throws if Prometheus refuses it. */
  query(text: string): Promise<{ labels: Labels; value: number }[]>;
  /** The labels and annotations of each alert that fires. */
  firing(): Promise<Labels[]>;
  close(): Promise<void>;
}

export async function startPrometheus(binary: string, jobs: Labels): Promise<Prometheus> {
  const folder = tempFolder();
  const write = (name: string, value: unknown): void => {
    writeFileSync(join(folder.path, 'next'), stringify(value));
    renameSync(join(folder.path, 'next'), join(folder.path, name));
  };
  const scrape = (jobs: Labels): void => {
    const groups = Object.entries(jobs).map(([job, at]) => ({ targets: [at], labels: { job } }));
    write('targets.yml', groups);
  };
  const rules = shippedRules().map((rule) => ({
    ...rule,
    expr: scale(rule.expr),
    for: scale(rule.for ?? '0s', MAX_FOR_SECONDS),
  }));
  scrape(jobs);
  write('alerts.yml', { groups: [{ name: 'vixy', rules }] });
  write('prometheus.yml', {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: ['alerts.yml'],
    scrape_configs: [{ job_name: 'all', file_sd_configs: [{ files: ['targets.yml'] }] }],
  });

  const address = `127.0.0.1:${await freePort()}`;
  const child = new Child(binary, [
    `--config.file=${folder.path}/prometheus.yml`,
    `--storage.tsdb.path=${folder.path}/data`,
    `--web.listen-address=${address}`,
  ]);
  async function api<T>(path: string): Promise<T> {
    const response = await fetch(`http://${address}/api/v1/${path}`);
    if (!response.ok) throw new Error(`${decodeURIComponent(path)}: ${await response.text()}`);
    return ((await response.json()) as { data: T }).data;
  }
  return {
    scrape,
    async query(text) {
      type Data = { result: { metric: Labels; value: [number, string] }[] };
      const { result } = await api<Data>(`query?query=${encodeURIComponent(text)}`);
      return result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
    },
    async firing() {
      type Data = { alerts: { state: string; labels: Labels; annotations: Labels }[] };
      const { alerts } = await api<Data>('alerts');
      return alerts
        .filter(({ state }) => state === 'firing')
        .map(({ labels, annotations }) => ({ ...labels, ...annotations }));
    },
    async close() {
      await child.kill();
      folder.remove();
    },
  };
}
