/** A file's text, from UTF-8 or from UTF-16 (which Windows PowerShell writes), BOM or not. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  // A config starts with an ASCII character, so without a BOM its zero byte tells the order.
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const encoding = isLittleEndian ? 'utf-16le' : isBigEndian ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}
