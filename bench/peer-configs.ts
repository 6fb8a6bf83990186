import { folder, PEER_CLIENTS } from './processes.js';

/** Health checks at vixy's interval and thresholds, kept-alive connections, retries elsewhere. */
export function haproxyConfig(port: number, [primary, ...backups]: readonly number[]): string {
  const check = 'check inter 1s fall 3 rise 2 on-marked-down shutdown-sessions';
  return `
global
  nbthread 1
  maxconn ${PEER_CLIENTS + 50}
defaults
  mode http
  timeout connect 2s
  timeout client 120s
  timeout server 30s
  timeout check 2s
  timeout tunnel 1h
  retries 2
  option redispatch 1
  option http-buffer-request
  retry-on all-retryable-errors
listen nodes
  bind 127.0.0.1:${port}
  http-reuse always
  option httpchk
  http-check send meth POST uri / hdr content-type application/json body '{"jsonrpc":"2.0","id":1,"method":"eth_syncing","params":[]}'
  http-check expect ! string currentBlock
  server primary 127.0.0.1:${primary} ${check}
${backups.map((one) => `  server backup${one} 127.0.0.1:${one} ${check} backup`).join('\n')}
`;
}

/** One process, with no master, so that its CPU time is all in one place. */
export function nginxConfig(http: string): string {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  return `
daemon off;
master_process off;
error_log stderr crit;
pid ${folder}/nginx-${Math.random()}.pid;
# With few to spare, nginx closes connections that have not sent a request yet.
events { worker_connections ${PEER_CLIENTS * 3}; }
http {
  access_log off;
  keepalive_requests 100000000;
  client_body_buffer_size 1m;
  ${temporary.map((name) => `${name}_temp_path ${folder}/${name};`).join('\n  ')}
  ${http}
}
`;
}

/** Open-source nginx has no active health checks: it counts failed requests instead. */
export function nginxProxyConfig(port: number, [primary, ...backups]: readonly number[]): string {
  return nginxConfig(`
  map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
  upstream nodes {
    server 127.0.0.1:${primary} max_fails=3 fail_timeout=10s;
    ${backups.map((one) => `server 127.0.0.1:${one} backup;`).join('\n    ')}
    keepalive 256;
    keepalive_requests 100000000;
  }
  server {
    listen 127.0.0.1:${port} backlog=4096;
    location / {
      proxy_pass http://nodes;
      proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection $connection_upgrade;
      proxy_connect_timeout 2s;
      proxy_read_timeout 30s;
      proxy_buffers 16 64k;
      proxy_max_temp_file_size 0;
      proxy_next_upstream error timeout http_500 http_502 http_503 http_504 http_429 non_idempotent;
      proxy_next_upstream_tries 3;
    }
  }`);
}
