export const PUBLISHED_FILE = 'docs/performance.json';
export async function drawPage(): Promise<void> {}
