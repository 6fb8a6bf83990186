// Serves the status page. The files in `page/` are joined into one document, so the page needs no
// further route and loads nothing from elsewhere.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Reply } from './reply.js';

/** The status page as one document, whose policy allows its own style and script and no other. */
export function pageReply(): Reply {
  const style = readPageFile('page.css');
  const script = inlineModule('page.js', new Set());
  const body = readPageFile('index.html')
    .replace('<link rel="stylesheet" href="page.css" />', () => `<style>${style}</style>`)
    .replace(
      '<script type="module" src="page.js"></script>',
      () => `<script type="module">${script}</script>`,
    );
  const policy = [
    "default-src 'none'",
    `style-src ${hashSource(style)}`,
    `script-src ${hashSource(script)}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; ');
  return {
    status: 200,
    type: 'text/html; charset=utf-8',
    body,
    headers: { 'content-security-policy': policy, 'referrer-policy': 'no-referrer' },
  };
}

/** A module with the text of its imports in their place. Their top-level names share one scope. */
function inlineModule(name: string, seen: Set<string>): string {
  if (seen.has(name)) return '';
  seen.add(name);
  return readPageFile(name).replace(/^import \{[^}]*\} from '\.\/(.+)';\n/gm, (_, file: string) =>
    inlineModule(file, seen),
  );
}

function readPageFile(name: string): string {
  // A browser hashes the text after it has turned CRLF, as in a checkout on Windows, into LF.
  return readFileSync(new URL(`../../page/${name}`, import.meta.url), 'utf8').replaceAll('\r', '');
}

function hashSource(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}
