const STYLE = `
  body { display: grid; place-items: center; min-height: 90vh; background: #eef1f6; color: #1d2433;
    font: 1rem/1.5 system-ui, sans-serif }
  main { box-sizing: border-box; width: min(24rem, 100%); padding: 1rem 1.75rem; border-radius: 1rem;
    background: #fff; text-align: center }
  h1 { font-size: 1.25rem }
  a { color: #2f4b8f }
  button { width: 100%; margin-top: .625rem; padding: .625rem; border: 0; border-radius: .5rem;
    background: #2f4b8f; color: #fff; font: inherit; cursor: pointer }
  button.quiet { background: #e3e8f2; color: inherit }`;

/** The sample provider's pages. Each has a link back to the shop. */
export function identityPages(shopUrl: string) {
  const page = (content: string) => `<!doctype html>
    <html lang="en"><meta charset="utf-8"><title>Sample identity provider</title>
    <meta name="viewport" content="width=device-width"><link rel="icon" href="data:,"><style>${STYLE}</style>
    <main><h1>Sample identity provider</h1>${content}<p><a href="${shopUrl}/">Back to the shop</a></p></main></html>`;

  return {
    signIn: page(`<p>Choose an account. Neither needs a password.</p>
      <form method="post">
        <button name="account" value="shopkeeper">Continue as the shopkeeper</button>
        <button name="account" value="customer">Continue as a customer</button>
        <button class="quiet">Cancel</button>
      </form>`),
    /** `form` is the provider's own, which the buttons submit. */
    signOut: (form: string) =>
      page(`<p>You have signed out of the shop.</p>${form}
        <button form="op.logoutForm" name="logout" value="yes">Sign out here too</button>
        <button form="op.logoutForm" class="quiet">Stay signed in here</button>`),
    signedOut: page('<p>You have signed out.</p>'),
    failed: page('<p>This page has expired. Start again from the shop.</p>'),
  };
}
