import { chromium, type BrowserContextOptions, type Page } from 'playwright-core';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { needTool } from './tools.js';

/** The page in Chromium. A script error, a blocked resource or a request elsewhere fails the test. */
export async function openPage(
  context: Pick<TestContext, 'skip'>,
  url: string,
  options: BrowserContextOptions = {},
): Promise<Page> {
  const browser = await chromium.launch({ executablePath: needTool(context, 'chromium') });
  const problems: string[] = [];
  onTestFinished(async () => {
    await browser.close();
    expect(problems).toEqual([]);
  });
  const viewport = { width: 1200, height: 700 };
  const page = await browser.newPage({ viewport, timezoneId: 'UTC', ...options });
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => {
    // Tests take the daemon away on purpose.
    if (!message.text().startsWith('Failed to load resource')) problems.push(message.text());
  });
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) problems.push(request.url());
  });
  await page.goto(url);
  await page.waitForSelector('#overall');
  return page;
}
