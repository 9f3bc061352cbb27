/** Icons by their providers' titles, each an SVG path of 24 by 24. `scripts/icons.js` writes them at build time. */
export declare const icons: ReadonlyMap<string, string>;
