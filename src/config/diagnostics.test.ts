import { expect, test } from 'vitest';
import { EL_NODE, problemsOf } from './problems.fixture.js';

const withUrl = (url) => `[[el.primary]]\nname = "a"\nhttp_url = "${url}"`;
const withKey = (table, line) => `[${table}]\n${line}\n${EL_NODE}`;
const CL_NODE = 'name = "b"\nurl = "http://h"\n';

test.each([
  // Unknown keys
  [withKey('global', 'max_el_lag_block = 1'), '2: global.max_el_lag_block', 'max_el_lag_blocks?'],
  [withKey('global', 'maxRetries = 1'), '2: global.maxRetries', 'mean max_retries?'],
  [withKey('golbal', ''), '1: golbal', 'mean global?'],
  [withKey('limits', 'max_body_size = 1'), '2: limits.max_body_size', 'under [global]'],
  [`listen = "0.0.0.0:1"\n${EL_NODE}`, '1: listen', 'under [server]'],
  [`${EL_NODE}${EL_NODE.replace('"a"', '"b"')}ws_ulr = ""`, '7: el.primary.ws_ulr', 'ws_url?'],
  [`${EL_NODE}is_primary = true`, '4: el.primary.is_primary', '[[el.backup]]'],
  [`${EL_NODE}__proto__ = 1`, '4: el.primary.__proto__', 'unknown key'],
  ['\n[[el_nodes]]\nname = "a"', '2: el_nodes', '[[el.primary]]'],
  ['[[cl_nodes]]\nname = "a"', '1: cl_nodes', '[[cl]]'],
  // Shapes
  [EL_NODE.replace('[[el.primary]]', '[el.primary]'), '1: el.primary', '[[el.primary]]'],
  [`${EL_NODE}[el.primary]`, '4', '[[el.primary]]'],
  [`[cl]\n${CL_NODE}`, '1: cl', '[[cl]]'],
  ['[[el]]\nname = "a"', '1: el', '[[el.primary]]'],
  [`[[server]]\n${EL_NODE}`, '1: server', '[server]'],
  [`server = 2024-01-01\n${EL_NODE}`, '1: server', '[server]'],
  [`[[cl]]\n${CL_NODE}[[cl.backup]]\n${CL_NODE}`, '4: cl.backup', '[[cl.primary]]'],
  [EL_NODE.replace('primary', 'backup'), '1: el.backup', '[[el.primary]]'],
  ['\n[[el.primary]]\nname = "a"', '2: el.primary.http_url', 'is missing'],
  [`${EL_NODE}${EL_NODE.replace('primary', 'backup')}`, '5: el.backup.name', '"a", also on line 2'],
  ['# nothing\n', '', 'there is no node'],
  // Values
  [withKey('global', 'max_retries = -1'), '2: global.max_retries', '0 or more'],
  [withKey('global', 'max_retries = 1.5'), '2: global.max_retries', 'whole number'],
  [withKey('global', 'max_retries = nan'), '2: global.max_retries', 'whole number'],
  [withKey('global', 'proxy_timeout_ms = "30s"'), '2: global.proxy_timeout_ms', 'milliseconds'],
  [withKey('global', 'proxy_timeout_ms = 2147483648'), '2: global.proxy_timeout_ms', '2147483647'],
  [
    withKey('global', 'health_check_interval_ms = 0'),
    '2: global.health_check_interval_ms',
    'from 1',
  ],
  [withKey('global', 'failback = "never"'), '2: global.failback', '"auto", "ordered" or "manual"'],
  [withKey('global', 'serve_stale = 1'), '2: global.serve_stale', 'true or false'],
  [withKey('server', 'port = 65536'), '2: server.port', '0 to 65535'],
  [withKey('server', 'listen = "8080"'), '2: server.listen', 'HOST:PORT'],
  [withKey('server', 'listen = "::1:8080"'), '2: server.listen', 'IPv6 in brackets'],
  [withKey('server', 'host = "0.0.0.0:80"'), '2: server.host', 'no port'],
  [withKey('server', 'port = 1\nlisten = "h:1"'), '3: server.listen', 'keep either'],
  [withKey('metrics', 'host = "0.0.0.0"'), '2: metrics.host', 'needs a port'],
  [withKey('server', 'tokens = [\n"t",\n" ",\n]'), '4: server.tokens', 'is empty'],
  [withKey('server', 'tokens = "t"'), '2: server.tokens', 'list in brackets'],
  [withKey('admin', 'token = ""'), '2: admin.token', 'is empty'],
  [withKey('server', 'cors_origins = ["app.example"]'), '2: server.cors_origins', 'a scheme'],
  [withKey('server', 'deny_cl_paths = ["eth/v2"]'), '2: server.deny_cl_paths', '"/eth/v2/debug/*"'],
  [withKey('el', 'allow_methods = []'), '2: el.allow_methods', 'remove the key'],
  [withKey('el', 'deny_methods = ["a, b"]'), '2: el.deny_methods', 'one method'],
  [withKey('el', 'chain_id = 0'), '2: el.chain_id', '1 or more'],
  [EL_NODE.replace('"a"', '"a\\nb"'), '2: el.primary.name', 'line break'],
  [EL_NODE.replace('"a"', '".."'), '2: el.primary.name', 'admin path'],
  [EL_NODE.replace('"a"', '" "'), '2: el.primary.name', 'is empty'],
  // Guards that would load, and guard nothing
  [withKey('el', 'deny_methods = ["debug"]'), '2: el.deny_methods', 'add _*'],
  [withKey('el', 'allow_methods = ["eth_"]'), '2: el.allow_methods', 'add _*'],
  [withKey('el', 'deny_methods = ["debug_.*"]'), '2: el.deny_methods', 'regular expression'],
  [withKey('el', 'deny_methods = ["(admin|debug)_*"]'), '2: el.deny_methods', 'regular expression'],
  [withKey('server', 'deny_cl_paths = ["/eth/v2/debug/"]'), '2: server.deny_cl_paths', 'add *'],
  [withKey('server', 'deny_cl_paths = ["/eth/{id}/x"]'), '2: server.deny_cl_paths', 'write *'],
  [withKey('server', 'deny_cl_paths = ["/eth/v2/.*"]'), '2: server.deny_cl_paths', 'write *'],
  [
    `admin.token = "t"\n${withKey('server', 'tokens = ["u", "t"]')}`,
    '1: admin.token',
    'of its own',
  ],
  // URLs and headers
  [withUrl('localhost:8545'), '3: el.primary.http_url', 'no scheme; start it with http://'],
  [withUrl('ws://h'), '3: el.primary.http_url', 'goes in ws_url'],
  [`${EL_NODE}ws_url = "http://h"`, '4: el.primary.ws_url', 'ws:// or wss://'],
  [withUrl('http://h:99999'), '3: el.primary.http_url', 'host or port'],
  [withUrl('http:///v3'), '3: el.primary.http_url', 'host or port'],
  [withUrl('http://https://h'), '3: el.primary.http_url', 'two schemes'],
  [withUrl('http://u:p#q@h'), '3: el.primary.http_url', '%23'],
  [withUrl('http://u:12/34@h'), '3: el.primary.http_url', '%2F'],
  [withUrl('/data/geth.ipc'), '3: el.primary.http_url', 'IPC'],
  [`${EL_NODE}headers = { Host = "h" }`, '4: el.primary.headers.Host', 'remove it'],
  [`${EL_NODE}headers = { Keep-Alive = "1" }`, '4: el.primary.headers.Keep-Alive', 'remove it'],
  [`${EL_NODE}headers = { "a b" = "1" }`, '4: el.primary.headers', 'header name'],
  [`${EL_NODE}headers = { a = "1\\n2" }`, '4: el.primary.headers.a', 'line break'],
  [`${EL_NODE}headers = { a = "1", A = "2" }`, '4: el.primary.headers.A', 'twice'],
  [`${EL_NODE}headers = ["a: 1"]`, '4: el.primary.headers', 'must be a table'],
  [`${withUrl('http://u:p@h')}\nheaders.Authorization = "x"`, '3: el.primary.http_url', 'keep one'],
  // Variables
  [withUrl('${RPC_URL}'), '3: el.primary.http_url', 'RPC_URL is not set'],
  [withUrl('${toString}'), '3: el.primary.http_url', 'toString is not set'],
  [withUrl('http://h/${KEY:x}'), '3: el.primary.http_url', 'write ${NAME}'],
  [withKey('admin', 'token = "$VIXY_ADMIN_TOKEN"'), '2: admin.token', 'write ${NAME}'],
  [withKey('server', 'tokens = ["$(TOKEN)"]'), '2: server.tokens', 'write ${NAME}'],
  // Syntax
  [EL_NODE.replace('"a"', '“a”'), '2: name', 'curly quotes; write straight quotes'],
  [EL_NODE.replace('"a"', 'a'), '2: name', 'put the value in straight quotes'],
  [EL_NODE.replace('"a"', '"a'), '2: name', 'check the quotes'],
  [EL_NODE.replace('name =', 'name:'), '2: name', 'write key = value'],
  [`${EL_NODE}name = "b"`, '4: name', 'already set'],
  [['```toml', EL_NODE, '```'].join('\n'), '1', 'Markdown fence'],
  [`// nodes\n${EL_NODE}`, '1', 'starts with #'],
  [withKey('global', 'serve_stale = True'), '2: serve_stale', 'lower case'],
  [withKey('global', 'proxy_timeout_ms = 30,000'), '2: proxy_timeout_ms', 'plain digits'],
  [withKey('global', 'max_retries ='), '2: max_retries', 'value is missing'],
  [withKey('server', 'tokens = [\n"a"\n"b"]'), '4', 'commas'],
])('%j is refused at "%s" with "%s"', (text, place, fix) => {
  const problems = problemsOf(text);
  expect(problems).toEqual([expect.stringContaining(fix)]);
  expect(problems[0]).toContain(place === '' ? 'c.toml: ' : `c.toml:${place}: `);
});

test.each([
  withKey('admin', 'token = "a$BCD"'),
  withKey('admin', 'token = "$2b$ABC"'),
  withKey('el', 'deny_methods = ["debug*", "*", "rpc.discover", "eth_sign"]'),
  withKey('server', 'deny_cl_paths = ["/eth/v1/node/peers", "*/debug/*"]'),
])('%j only resembles a mistake, and loads', (text) => {
  expect(problemsOf(text)).toEqual([]);
});

test('a key in the wrong table gets no far-fetched guess besides its place', () => {
  expect(problemsOf(`${EL_NODE}chain_id = 1`)).toEqual([
    'c.toml:4: el.primary.chain_id: unknown key here; it goes under [el]',
  ]);
  expect(problemsOf(`${EL_NODE}url = ""`).join()).toMatch(/mean \w+_url, or .* under .*\[\[cl\]\]/);
});

test('problems of every kind are reported together, in the order of the file', () => {
  const problems = problemsOf(`[global]
    failback = auto
    max_retrys = 1
    max_body_size = 0
    [[el.primary]]
    name = "a"
    http_url = “http://h”
    [[el.primary]]
    name = "a"
    http_url = "http://h/\${KEY}"
    ws_url = "h"`);
  expect(problems.map((problem) => problem.split(': ', 2).join(' '))).toEqual([
    'c.toml:2 failback',
    'c.toml:3 global.max_retrys',
    'c.toml:4 global.max_body_size',
    'c.toml:7 http_url',
    'c.toml:9 el.primary.name',
    'c.toml:10 el.primary.http_url',
    'c.toml:11 el.primary.ws_url',
  ]);
});

test.each([
  withUrl('rpc.example/MARKER'),
  withUrl('MARKER://h'),
  withUrl('http://u:MARKER@h:port'),
  withUrl('ws://h/${KEY}'),
  withUrl('http://h/${MARKER-1}'),
  `${withUrl('http://h/MARKER')}\nbroken`,
  `${withUrl('http://h/MARKER')} x`,
  `${EL_NODE}https://h/MARKER?a=b`,
  `${EL_NODE}MARKER==`,
  `${EL_NODE}"https://h/MARKER" = 1`,
  `${EL_NODE}header = { a = "MARKER" }`,
  `${EL_NODE}headers = { "Authorization: MARKER" = "" }`,
  `${EL_NODE}headers = { a = "MARKER\\u0000" }`,
  `${EL_NODE}headers = "Authorization: MARKER"`,
  withKey('admin', 'token = MARKER'),
  withKey('admin', 'token = "$MARKER"'),
  withKey('admin', 'token = ["MARKER"]'),
  withKey('server', 'tokens = ["MARKER é"]'),
  withKey('server', 'port = "${KEY}"'),
])('the error for %j shows no secret', (text) => {
  const problems = problemsOf(text, { KEY: 'MARKER' });
  expect(problems).not.toEqual([]);
  expect(problems.join()).not.toMatch(/marker/i);
});

test.each([
  [`${EL_NODE}rpc_url = "x"`, 'did you mean http_url?'],
  [`${EL_NODE}wss_url = "x"`, 'did you mean ws_url?'],
  [`${EL_NODE}weight = 1`, '[[el.primary]] takes name, '],
  [`[server]\nssl_cert = "x"\n${EL_NODE}`, 'did you mean tls_cert?'],
  [`[server]\nprot = 1\n${EL_NODE}`, 'did you mean port?'],
  [`[server]\nworkers = 1\n${EL_NODE}`, '[server] takes listen, '],
  [`[metrics]\ntls_cert = "x"\n${EL_NODE}`, 'here; it goes under [server]'],
  [`[[clients]]\nname = "x"\n${EL_NODE}`, 'here; it goes under [server]'],
])('suggests a key only when it is close: %j', (text, advice) => {
  expect(problemsOf(text)).toEqual([expect.stringContaining(advice)]);
});

const client = (name, token) => `[[server.clients]]\nname = "${name}"\ntoken = "${token}"\n`;

test.each([
  [client('a', 't') + client('a', 'u'), ':5: server.clients.name: duplicate name "a"'],
  [client('a', 't') + client('b', 't '), ":6: server.clients.token: is also a client's token"],
  [`[server]\ntokens = ["t"]\n${client('a', 't')}`, 'token: is also in server.tokens'],
  [`${client('a', 't')}[admin]\ntoken = "t"\n`, "admin.token: is also a client's token"],
  [client('a', '${UNSET:-}'), 'server.clients.token: is empty'],
  ['[[server.clients]]\nname = "a"\n', 'server.clients.token: is missing'],
  ['[server.clients]\nname = "a"\n', 'write [[server.clients]], with double brackets'],
  ['[server]\ncors_origins = ["https://a*.example"]\n', 'may start with "*."'],
  ['[server]\ncors_origins = ["https://*.*.example"]\n', 'may start with "*."'],
])('refuses %j', (text, problem) => {
  expect(problemsOf(text + EL_NODE)).toEqual([expect.stringContaining(problem)]);
});
