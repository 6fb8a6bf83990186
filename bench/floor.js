// The least that a proxy in Node can do: node:http in, undici's dispatch out.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const [port, origin] = process.argv.slice(2);
const pool = new Pool(origin);

createServer((request, response) => {
  const forward = (body) =>
    pool.dispatch(
      { method: request.method, path: request.url, headers: request.rawHeaders, body },
      {
        onConnect() {},
        onHeaders(status, raw, resume) {
          response.writeHead(
            status,
            raw.map((part) => part.toString('latin1')),
          );
          response.on('drain', resume);
          return true;
        },
        onData: (chunk) => response.write(chunk),
        onComplete: () => response.end(),
        onError: () => response.destroy(),
      },
    );
  if (request.method === 'GET') return forward(null);
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => forward(Buffer.concat(chunks)));
}).listen(Number(port), '127.0.0.1');
