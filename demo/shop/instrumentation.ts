export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    const { gateway } = await import('postern/next');
    await gateway.start({ attach: true });
  }
}
