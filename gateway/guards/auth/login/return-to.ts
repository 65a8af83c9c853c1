const MAX_LENGTH = 1024;

/** The path, query and fragment of a place on `origin` to send the browser to. Anywhere else gives `/`. */
export function localPath(wanted: string | undefined, origin: string): string {
  const url = URL.parse(wanted ?? '/', origin);
  const local = url?.origin === origin ? url.pathname + url.search + url.hash : '/';
  // A path that starts with `//` would be read as another host.
  return local.length > MAX_LENGTH || !/^\/(?!\/)/.test(local) ? '/' : local;
}
