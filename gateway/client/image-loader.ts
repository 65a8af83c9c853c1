/**
 * A `next/image` loader, for a `src` from `postern/sign` or a plain path on an unsigned route. It needs no
 * signing key: a signed `src` lists the route's widths in its fragment, and the loader picks the smallest
 * that is wide enough.
 */
export function imageLoader({ src, width }: { src: string; width: number }): string {
  const [url = '', listed] = src.split('#widths=');
  const asking = `${url}${url.includes('?') ? '&' : '?'}width=`;
  if (!listed) return /[?&](token|width)=|#|^\w+:.*\?/.test(src) ? src : `${asking}${width}&snap=up`;
  const widths = listed.split(',');
  return asking + (widths.find((candidate) => Number(candidate) >= width) ?? widths.at(-1));
}
