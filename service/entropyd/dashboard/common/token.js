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

const tabs = new BroadcastChannel(KEY);

/** `then` is called in this tab and in every other, once any of them has forgotten its token. */
export function forgetting(then) {
  const forget = () => {
    setToken("");
    then();
  };
  tabs.onmessage = forget;
  return () => {
    tabs.postMessage("forget");
    forget();
  };
}

/** Attributes for an input that takes only what a header can carry. */
export const TOKEN_INPUT = {
  type: "password",
  autocomplete: "off",
  pattern: "\\s*[!-~]+\\s*",
  title: "A token is made of ASCII letters, digits and punctuation.",
};

export const authorization = () => (token ? { Authorization: `Bearer ${token}` } : {});
