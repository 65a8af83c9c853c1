/** Next runs this as it starts, so a broken routes file or a missing key stops it before any request. */
export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    const { gateway } = await import('postern/next');
    await gateway.start({ attach: process.env.GATEWAY_ATTACH !== 'false' });
  }
}
