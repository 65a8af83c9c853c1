// The module that `load.ts` writes as a URL.
declare module 'data:text/javascript,*' {
  export function importNatively(url: string): Promise<object>;
}
