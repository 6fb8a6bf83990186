// The two halves of the floor, each alone. A request for / gets a fixed reply, which takes only the
// server. One for /client?seconds=N keeps 64 calls in flight to the upstream for that long, which
// takes only the client, and is answered with their number.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const [port, origin, call] = process.argv.slice(2);
const pool = new Pool(origin);
const REPLY = Buffer.from('{"jsonrpc":"2.0","id":1,"result":"0x64"}');
const REPLY_HEADERS = Object.entries({
  server: 'nginx',
  date: new Date().toUTCString(),
  'content-type': 'application/json',
  'content-length': String(REPLY.length),
  connection: 'keep-alive',
}).flat();
const body = Buffer.from(call);
const headers = ['host', '127.0.0.1', 'content-type', 'application/json'];

function callUpstream(seconds, onDone) {
  let [calls, isRunning] = [0, true];
  const send = () =>
    pool.dispatch(
      { method: 'POST', path: '/', headers, body },
      {
        onConnect() {},
        onHeaders: (_status, raw) => Boolean(raw.map((part) => part.toString('latin1'))),
        onData: () => true,
        onComplete() {
          calls++;
          // In the floor, the next call never starts inside the parser of the last reply.
          if (isRunning) setImmediate(send);
        },
        onError(error) {
          throw error;
        },
      },
    );
  for (let i = 0; i < 64; i++) send();
  setTimeout(() => {
    isRunning = false;
    onDone(calls);
  }, seconds * 1000);
}

createServer((request, response) => {
  if (request.method === 'GET') {
    const seconds = Number(request.url.split('=')[1] ?? 0);
    return callUpstream(seconds, (calls) => response.end(String(calls)));
  }
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => {
    Buffer.concat(chunks);
    response.writeHead(200, REPLY_HEADERS);
    response.write(REPLY);
    response.end();
  });
}).listen(Number(port), '127.0.0.1');
