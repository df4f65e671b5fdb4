// The form that says how a file is to be read. Each field is a parameter of the action `import`.
"use strict";

function uploadFields(form, toggle) {
  const controls = [...form.elements].filter((each) => each.name);
  const closedWords = toggle.textContent;
  let mentioned = "";
  let asked = null;

  const typed = () => Object.fromEntries(controls.filter((each) => each.value.trim()).map((each) => [each.name, each.value.trim()]));

  function parameters() {
    const given = typed();
    for (const name of ["where", "missing"]) if (given[name]) given[name] = given[name].split(/\s*\n\s*/);
    if (given.absolute) given.absolute = given.absolute === "true";
    return given;
  }

  // Shows the fields that are set or that a message names, or else all of them.
  function arrange() {
    const showsAll = toggle.getAttribute("aria-expanded") === "true";
    for (const field of form.querySelectorAll(":scope > [data-field]")) {
      const isAsked = field.dataset.field === asked;
      const isNamed = mentioned.includes(`“${field.querySelector("span").textContent}”`);
      const isSet = field.querySelector("[name]")?.value || field.querySelector("#air:not([hidden])");
      field.classList.toggle("asked", isAsked);
      field.hidden = !(showsAll || isAsked || isNamed || isSet);
    }
  }

  toggle.addEventListener("click", () => {
    const showsAll = toggle.getAttribute("aria-expanded") !== "true";
    toggle.setAttribute("aria-expanded", showsAll);
    toggle.textContent = showsAll ? "Show fewer fields" : closedWords;
    arrange();
  });

  return {
    typed,
    parameters,
    fill(values) {
      for (const control of controls) control.value = values[control.name] ?? "";
    },
    // A series may be picked by several columns, so a choice is added to those.
    choose(name, value) {
      const control = form.elements[name];
      control.value = name === "where" ? `${control.value.trim()}\n${value}`.trim() : value;
    },
    offer(messages, parameter = null) {
      mentioned = messages.join(" ");
      asked = parameter;
      arrange();
    },
  };
}
