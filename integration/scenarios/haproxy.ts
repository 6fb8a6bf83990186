// A real HAProxy that sends each request to the next replica. It never retries, so that a client sees
// every failure of a replica.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HttpClient } from '../../test/kit/clients.js';
import { Child, freePort, tempFolder } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';

export interface Haproxy {
  readonly url: string;
  /** For each port in its order: whether it is in rotation, and how many requests it was sent. */
  servers(): Promise<{ isUp: boolean; requests: number }[]>;
  close(): Promise<void>;
}

export async function startHaproxy(path: string, ports: readonly number[]): Promise<Haproxy> {
  const [folder, port] = [tempFolder(), await freePort()];
  const file = join(folder.path, 'haproxy.cfg');
  const text = `
    global
      maxconn 200
      nbthread 1
    listen vixy
      bind 127.0.0.1:${port}
      mode http
      balance roundrobin
      retries 0
      timeout connect 5s
      timeout client 60s
      timeout server 60s
      timeout check 10s
      option httpchk GET /ready
      stats uri /haproxy
      default-server check inter 200ms fall 1 rise 1
      ${ports.map((one) => `server replica-${one} 127.0.0.1:${one}`).join('\n')}\n`;
  writeFileSync(file, text);
  const program = new Child(path, ['-db', '-f', file]);
  const http = new HttpClient(`http://127.0.0.1:${port}`);

  async function servers(): ReturnType<Haproxy['servers']> {
    const csv = (await http.request('/haproxy;csv', { headers: { connection: 'close' } })).text;
    const [columns = [], ...rows] = csv.split('\n').map((line) => line.split(','));
    return rows
      .filter(([, name]) => name?.startsWith('replica-'))
      .map((row) => ({
        isUp: row[columns.indexOf('status')] === 'UP',
        requests: Number(row[columns.indexOf('lbtot')]),
      }));
  }
  await until(servers, 'HAProxy to listen', { program });
  return {
    url: http.url,
    servers,
    async close() {
      http.close();
      await program.kill();
      folder.remove();
    },
  };
}
