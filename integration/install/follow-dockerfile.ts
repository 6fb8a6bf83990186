import type { Ignore } from '@balena/dockerignore';
import { cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join, relative, resolve } from 'node:path';
import { runIn } from './run-in.js';

export interface Image {
  /** The folder that stands for `/`. */
  readonly root: string;
  workdir: string;
  readonly env: Record<string, string>;
  /** The text of each instruction that only describes the container, such as USER. */
  readonly settings: Record<string, string>;
}

// Its types declare a default export, which a CommonJS package does not have.
const dockerignore = createRequire(import.meta.url)('@balena/dockerignore') as () => Ignore;
const SETTINGS = ['USER', 'EXPOSE', 'HEALTHCHECK', 'STOPSIGNAL', 'ENTRYPOINT', 'CMD'];

/**
 * Carries out a Dockerfile's steps without an engine, each stage in an empty folder under
 * `scratch`. This machine's Node stands in for the base image.
 */
export async function followDockerfile(context: string, scratch: string): Promise<Image> {
  const read = (name: string): string => readFileSync(join(context, name), 'utf8');
  const ignored = dockerignore().add(read('.dockerignore'));
  const lines = read('Dockerfile').replace(/^#.*$/gm, '').replaceAll('\\\n', ' ').split('\n');
  const stages = new Map<string, Image>();
  let image: Image | undefined;

  function copy({ root, workdir }: Image, words: readonly string[]): void {
    const stage = /^--from=(.*)/.exec(words[0] ?? '')?.[1];
    const base = stage ? stages.get(stage)?.root : context;
    if (!base) throw new Error(`the Dockerfile has no stage ${stage}`);
    const target = words.at(-1) ?? '';
    const filter = (path: string): boolean =>
      !!stage || path === base || !ignored.ignores(relative(base, path));
    for (const source of words.slice(stage ? 1 : 0, -1)) {
      const from = join(base, source);
      if (!filter(from)) throw new Error(`.dockerignore leaves out ${source}`);
      const name = target.endsWith('/') && statSync(from).isFile() ? basename(from) : '';
      const to = join(root, resolve(workdir, target), name);
      cpSync(from, to, { recursive: true, verbatimSymlinks: true, filter });
    }
  }

  for (const line of lines.filter((each) => each.trim() !== '')) {
    const [instruction = '', ...words] = line.trim().split(/\s+/);
    const rest = words.join(' ');
    if (instruction === 'FROM') {
      image = { root: join(scratch, `stage-${stages.size}`), workdir: '/', env: {}, settings: {} };
      stages.set(words[2] ?? '', image);
      mkdirSync(join(image.root, 'usr/local/bin'), { recursive: true });
    } else if (!image) throw new Error('the Dockerfile does not begin with FROM');
    else if (instruction === 'WORKDIR') {
      image.workdir = resolve(image.workdir, rest);
      mkdirSync(join(image.root, image.workdir), { recursive: true });
    } else if (instruction === 'RUN') {
      // Only root may give a file away, and the tests may run as anybody.
      const command = rest
        .replaceAll(' /', ` ${image.root}/`)
        .replace(/chown \d+:\d+/, 'chown "$(id -u)"');
      await runIn(join(image.root, image.workdir), 'sh', ['-c', command]);
    } else if (instruction === 'ENV') {
      Object.assign(image.env, Object.fromEntries(words.map((word) => word.split('='))));
    } else if (instruction === 'COPY') copy(image, words);
    else if (SETTINGS.includes(instruction)) image.settings[instruction] = rest;
    else throw new Error(`this check does not know the instruction ${instruction}`);
  }
  if (!image) throw new Error('the Dockerfile is empty');
  return image;
}
