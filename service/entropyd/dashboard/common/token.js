// The reader's token. It lasts as long as the tab, unless they ask the browser to remember it.

const KEY = "entropyd.token";

function storages() {
  try {
    return [sessionStorage, localStorage];
  } catch {
    return []; // The browser blocks storage: the token lasts as long as the page.
  }
}

let token =
  storages()
    .map((storage) => storage.getItem(KEY))
    .find(Boolean) ?? "";

export const getToken = () => token;

export function setToken(value, remember = false) {
  token = value;
  for (const storage of storages()) storage.removeItem(KEY);
  if (value) storages()[remember ? 1 : 0]?.setItem(KEY, value);
}

/** Attributes for an input that takes only what a header can carry. */
export const TOKEN_INPUT = {
  type: "password",
  autocomplete: "off",
  pattern: "\\s*[!-~]+\\s*",
  title: "A token is made of ASCII letters, digits and punctuation.",
};

export const authorization = () => (token ? { Authorization: `Bearer ${token}` } : {});

/** The same header for a curl line, which names a variable so that the secret is not shown. */
export const CURL_AUTHORIZATION = '-H "Authorization: Bearer $ENTROPYD_TOKEN"';
