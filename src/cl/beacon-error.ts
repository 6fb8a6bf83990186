/** The body of an error of the proxy's own, in the beacon API's form. */
export function beaconError({ status, message }: { status: number; message: string }): Buffer {
  return Buffer.from(JSON.stringify({ code: status, message }));
}
