/** The config file's keys for background work. */
export const watchSettings = {};
