// HAProxy and nginx, set up to fail over as well as they can without a helper program. Both keep to
// the first node, retry on another, and leave a failed node alone for 30 s, as vixy does.

import { CALL, message } from './calls.js';
import { folder, PEER_CLIENTS } from './processes.js';

export interface PeerSetup {
  readonly port: number;
  readonly layer: 'el' | 'cl';
  /** The nodes' ports, in order of preference. */
  readonly nodes: readonly number[];
  /** A reload needs one. Without it, all of the CPU time is in one process. */
  readonly hasMaster?: boolean;
  /** Recovery counts for more than CPU time. */
  readonly expectsFaults?: boolean;
}

/** Just long enough for an honest query of 5 s. */
const QUERY_TIMEOUT = '5250ms';
/** The nodes are on the same network. */
const CONNECT_TIMEOUT = '250ms';
/** A validator's routes get less, so that a retry can still be in time. */
const PROPOSAL = { path: '^/eth/v3/validator/blocks/', timeout: '2s' };
const DUTY = { path: '^/eth/v./(validator/|beacon/blocks/head/root)', timeout: '400ms' };
const PUBLICATION = {
  path: '^/eth/v./(beacon/pool/|beacon/blocks$|validator/[a-z]+_and_proofs)',
  timeout: '400ms',
};

const check = (body: string): string => `http-check connect
  http-check send meth POST uri / hdr content-type application/json body '${body}'`;

/** The execution check also reads state, so it sees a node that answers only the usual probes. */
const HAPROXY_CHECKS = {
  el: `
  ${check(message('eth_syncing'))}
  http-check expect ! string currentBlock
  ${check(CALL)}
  http-check expect string '"result"'`,
  cl: `
  http-check connect
  http-check send meth GET uri /eth/v1/node/health
  http-check expect status 200
  http-check connect
  http-check send meth GET uri /eth/v1/node/peer_count
  http-check expect ! string '"connected":"0"'`,
};

const timeoutFor = ({ path, timeout }: typeof DUTY): string =>
  `http-request set-timeout server ${timeout} if { path_reg '${path}' }`;

/** What a node's guard turns into a 502. */
const HAPROXY_GUARDS = {
  el: `
  http-request del-header accept-encoding
  http-response allow if { status 101 }
  http-response wait-for-body time 1s at-least 200
  http-response deny if { status ge 500 } || !{ res.hdr(content-type) -m sub json }
  http-response deny if { res.body -m sub '"code":-32002' '"code":-32603' }`,
  cl: `
  http-request set-timeout server 1h if { path /eth/v1/events }
  ${[DUTY, PUBLICATION, PROPOSAL].map(timeoutFor).join('\n  ')}
  http-response deny if { status ge 400 }`,
};

/**
 * A beacon node may fail only its duties, between other answers, so one error takes it out. For an
 * execution node the checks are sooner anyway, and one stall of the machine would take out all nodes.
 */
const ERROR_LIMITS = { el: 3, cl: 1 };

const watch = (layer: PeerSetup['layer']): string => `
  default-server check inter 1s fastinter 250ms fall 2 rise 120
  default-server observe layer7 error-limit ${ERROR_LIMITS[layer]}
  default-server on-error mark-down on-marked-down shutdown-sessions`;

/**
 * HAProxy cannot retry because of a reply's body, nor a request whose server it has just marked
 * down. It can do both if each node stands behind a second listener, its guard. That doubles the
 * cost of a request, so only the works with faults use it.
 */
function guardedServers({ port, layer, nodes }: PeerSetup): string {
  const address = (i: number): string => `abns@vixy-bench-${port}-${i}`;
  const guard = (node: number, i: number): string => `
listen guard${i}
  bind ${address(i)}
  retries 0
  ${HAPROXY_CHECKS[layer]}
  ${HAPROXY_GUARDS[layer]}
  ${watch(layer)}
  server node 127.0.0.1:${node}`;
  return `timeout server 1h
  ${nodes.map((_, i) => `server guard${i} ${address(i)} track guard${i}/node`).join('\n  ')}
  ${nodes.map(guard).join('\n')}`;
}

function plainServers({ layer, nodes }: PeerSetup): string {
  return `${HAPROXY_CHECKS[layer]}
  ${watch(layer)}
  ${nodes.map((node, i) => `server node${i} 127.0.0.1:${node}`).join('\n  ')}`;
}

/** `balance first`, because a retry never goes to a `backup` while the first node counts as up. */
export function haproxyConfig(setup: PeerSetup): string {
  return `
global
  nbthread 1
  maxconn ${setup.expectsFaults ? 2000 : PEER_CLIENTS + 50}
defaults
  mode http
  timeout connect ${CONNECT_TIMEOUT}
  timeout client 1h
  timeout server ${QUERY_TIMEOUT}
  timeout check 1s
  timeout tunnel 1h
  http-reuse always
  option httpchk
listen nodes
  bind 127.0.0.1:${setup.port}
  balance first
  retries 2
  option redispatch 1
  option http-buffer-request
  retry-on all-retryable-errors
  ${setup.expectsFaults ? guardedServers(setup) : plainServers(setup)}
`;
}

export function nginxConfig(http: string, hasMaster = false): string {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  return `
daemon off;
master_process ${hasMaster ? 'on' : 'off'};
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

const NGINX_RETRIES =
  'error timeout invalid_header http_500 http_502 http_503 http_504 http_429 non_idempotent';

const NGINX_RULES = {
  el: `
    location / {
      if ($http_upgrade) { return 418; }
      error_page 418 = @socket;
      # A gateway's own statuses cannot be named in proxy_next_upstream.
      proxy_intercept_errors on;
      error_page 520 521 522 523 524 = @standby;
      proxy_pass http://nodes;
    }
    location @standby { proxy_pass http://standbys; }
    location @socket {
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
      proxy_read_timeout 1h;
      proxy_pass http://nodes;
    }`,
  cl: `
    location / { proxy_pass http://nodes; }
    location = /eth/v1/events { proxy_read_timeout 1h; proxy_buffering off; proxy_pass http://nodes; }
    # A standby gets a copy of every signed message.
    location ~ ${PUBLICATION.path} {
      mirror /copy;
      proxy_read_timeout ${PUBLICATION.timeout};
      proxy_pass http://nodes;
    }
    location = /copy { internal; proxy_pass http://standbys$request_uri; }
    location ~ ${PROPOSAL.path} { proxy_read_timeout ${PROPOSAL.timeout}; proxy_pass http://nodes; }
    location ~ ${DUTY.path} {
      proxy_read_timeout ${DUTY.timeout};
      # A node that has collected no aggregate answers 404.
      proxy_next_upstream ${NGINX_RETRIES} http_404;
      proxy_pass http://nodes;
    }`,
};

/** Open-source nginx has no active health checks: it counts failed requests instead. */
export function nginxProxyConfig({ port, layer, nodes, hasMaster }: PeerSetup): string {
  const upstream = (name: string, ports: readonly number[]): string => `
  upstream ${name} {
    ${ports.map((one, i) => `server 127.0.0.1:${one} max_fails=1 fail_timeout=30s${i ? ' backup' : ''};`).join('\n    ')}
    keepalive 256;
    keepalive_requests 100000000;
  }`;
  const http = `
  ${upstream('nodes', nodes)}
  ${upstream('standbys', nodes.length > 1 ? nodes.slice(1) : nodes)}
  server {
    listen 127.0.0.1:${port} backlog=4096;
    proxy_http_version 1.1;
    proxy_set_header Connection '';
    # geth refuses a Host that is neither an address nor on its list.
    proxy_set_header Host $http_host;
    proxy_connect_timeout ${CONNECT_TIMEOUT};
    proxy_read_timeout ${QUERY_TIMEOUT};
    proxy_buffers 16 64k;
    proxy_max_temp_file_size 0;
    proxy_next_upstream ${NGINX_RETRIES};
    proxy_next_upstream_tries 3;
    ${NGINX_RULES[layer]}
  }`;
  return nginxConfig(http, hasMaster);
}
