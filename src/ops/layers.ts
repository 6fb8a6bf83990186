import type { Layer } from '../config/config.js';

export const layers: readonly Layer[] = ['el', 'cl'];
