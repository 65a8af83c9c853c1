export const SAMPLE_PICTURE_NAME = 'postern-sample.svg';

export const SAMPLE_PICTURE = `<svg xmlns="http://www.w3.org/2000/svg" width="1600" height="900">
  <rect width="1600" height="900" fill="#433a7e"/>
  <circle cx="1150" cy="330" r="110" fill="#ffe3ae"/>
  <path d="M0 900V640l420-300 380 300 260-160 540 300v120z" fill="#1b1f42"/>
</svg>
`;

/** `root` leads from the routes file's folder to the project's. */
export function starterRoutes(root: string, appBase: string): string {
  return `# yaml-language-server: $schema=${root}/node_modules/postern/config/routes.schema.json
version: 1${appBase && `\nbasePath: ${appBase}/api`}

defaults:
  timeout: 10s
  rateLimit: 300/1m

# The services that routes may call.
# upstreams:
#   posts:
#     url: \${BACKEND_URL:-http://127.0.0.1:4000}/posts

# Every path is under ${appBase}/api.
routes:
  # Resizes pictures from the public folder, for URLs that your server signed.
  image:
    path: /image/[...file]
    signed: { open: [width] }
    cache: 30d
    image:
      dir: ${root}/public
      widths: [320, 640, 1280, 1920]

  # posts:
  #   path: /posts/[[...rest]]
  #   cache: 1m
  #   proxy: { upstream: posts }
`;
}

export const PAGES_CATCH_ALL = `import { gateway } from 'postern/next';

export default gateway.handler;

export const config = { api: { bodyParser: false, externalResolver: true, responseLimit: false } };
`;

export const APP_CATCH_ALL = `import { gateway } from 'postern/next';

export const { GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS } = gateway.handlers;
`;

export const INSTRUMENTATION = `export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    const { gateway } = await import('postern/next');
    await gateway.start({ attach: true });
  }
}
`;
