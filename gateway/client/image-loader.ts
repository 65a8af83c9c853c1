/**
 * A `next/image` loader for a `src` made by `imageSrc` of `postern/sign`. It needs no key: the route's widths
 * ride in the fragment, and it picks the smallest that is wide enough.
 */
export function imageLoader({ src, width }: { src: string; width: number }): string {
  const [url = '', listed] = src.split('#widths=');
  if (!listed) return src;
  const widths = listed.split(',');
  const chosen = widths.find((candidate) => Number(candidate) >= width) ?? widths.at(-1);
  return `${url}${url.includes('?') ? '&' : '?'}width=${chosen}`;
}
