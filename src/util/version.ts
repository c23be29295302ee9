/** The same as in package.json, which a program that bundles Usher does not have. */
export const VERSION = "0.2.0";
