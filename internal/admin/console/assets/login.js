import { logIn } from "./api.js";
import { h } from "./dom.js";
import { field, form, input } from "./forms.js";

export function loginPage() {
  const exposed = !isSecureContext &&
    h("p", { class: "banner warn" }, "This connection is not encrypted. Whoever can watch the network can read your key.");
  return h("main", { class: "login" },
    h("h1", { class: "brand" }, h("img", { src: "/console/icon.svg", alt: "" }), "Flatstore"),
    h("section", { class: "card" }, exposed, form({
      body: [
        field("Access key", input("access", { required: true, autofocus: true, autocomplete: "username" })),
        field("Secret key", input("secret", { required: true, type: "password", autocomplete: "current-password" })),
      ],
      action: "Log in",
      submit: ({ access, secret }) => logIn(access, secret),
    })),
    h("p", { class: "hint" }, "Use the root key, or one that was issued. Unless you set the root key, it is in the files ",
      h("code", {}, "access-key"), " and ", h("code", {}, "secret-key"), " of the server’s data directory."));
}
